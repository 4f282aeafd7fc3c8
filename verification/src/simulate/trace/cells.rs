//! Parsing and classifying one cell of a table.

/// A whole number in decimal or `0x` hex. `12.0` is one too, as data frames write it.
pub fn whole_number(cell: &[u8]) -> Option<u64> {
    let (digits, radix) = match cell {
        [b'0', b'x' | b'X', digits @ ..] => (digits, 16),
        [digits @ .., b'.', b'0'] | [digits @ .., b'.', b'0', b'0'] | digits => (digits, 10),
    };
    parse(digits, radix)
}

/// A number in hex, with or without `0x`.
pub fn hex_number(cell: &[u8]) -> Option<u64> {
    let ([b'0', b'x' | b'X', digits @ ..] | digits) = cell;
    parse(digits, 16)
}

/// Whether it is hex without `0x`, and too long or too mixed to be a word such as `b`.
pub fn is_bare_hex(cell: &[u8]) -> bool {
    let digits = cell.iter().filter(|byte| byte.is_ascii_digit()).count();
    cell.iter().all(u8::is_ascii_hexdigit) && digits < cell.len() && (digits > 0 || cell.len() >= 4)
}

fn parse(digits: &[u8], radix: u32) -> Option<u64> {
    if digits.is_empty() {
        return None;
    }
    digits.iter().try_fold(0_u64, |number, &digit| {
        let digit = char::from(digit).to_digit(radix)?;
        number.checked_mul(radix.into())?.checked_add(digit.into())
    })
}

/// Whether it is a number, date or time of any kind, and so cannot be a column's name.
pub fn is_numeric(cell: &[u8]) -> bool {
    let fits = |byte: &u8| byte.is_ascii_digit() || b"+-.,:/".contains(byte);
    whole_number(cell).is_some() || (cell.iter().all(fits) && cell.iter().any(u8::is_ascii_digit))
}

/// Whether it reads like `1.23457E+18`, which is what a spreadsheet leaves of a long number.
pub fn is_rounded(cell: &[u8]) -> bool {
    matches!(cell, [b'1'..=b'9', b'.' | b',', digits @ .., b'E' | b'e', b'+', _, _]
        if digits.iter().all(u8::is_ascii_digit))
}

/// A column's name without its capitals, spaces and punctuation.
pub fn plain_name(cell: &[u8]) -> String {
    let name = String::from_utf8_lossy(cell).to_lowercase();
    name.chars().filter(|c| c.is_alphanumeric()).collect()
}

/// The cell as an error message shows it.
pub fn quoted(cell: &[u8]) -> String {
    format!("`{:.60}`", String::from_utf8_lossy(cell).replace('\n', " "))
}
