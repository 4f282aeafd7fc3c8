use super::{MARKS, builtin, generate, parse, smaller};

const SAMPLE: &str = "config commit=delayed pages=8\nwrite 0=a 5=é\n\
                      parallel\n  write 0=c; read 5\n  flush\nend\npower-loss\nexpect 0=a|c 2=-\n";

fn printed(bytes: &[u8]) -> String {
    parse("my.scn", bytes).unwrap().to_string()
}

#[test]
fn a_file_reads_the_same_however_it_was_saved() {
    let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| {
        text.encode_utf16().flat_map(bytes).collect::<Vec<u8>>()
    };
    let with_bom = format!("\u{feff}{SAMPLE}");
    let variants = [
        with_bom.clone().into_bytes(),
        utf16(&with_bom, u16::to_le_bytes),
        utf16(&with_bom, u16::to_be_bytes),
        utf16(SAMPLE, u16::to_le_bytes),
        SAMPLE.replace('\n', "\r\n").into_bytes(),
        SAMPLE.replace('\n', "\r").into_bytes(),
        SAMPLE.replace(' ', "\t").into_bytes(),
        SAMPLE.replace(' ', "\u{a0}").into_bytes(),
        SAMPLE.replace('\n', "  # why\n\n").into_bytes(),
        SAMPLE
            .replace("write", "WRITE")
            .replace("end", "End")
            .replace("commit=delayed", "Commit=Delayed")
            .into_bytes(),
        SAMPLE.trim_end().into(),
    ];
    for bytes in variants {
        let shown = String::from_utf8_lossy(&bytes);
        assert_eq!(printed(&bytes), SAMPLE, "{shown:?}");
    }
}

#[test]
fn a_mistake_is_reported_with_its_line_and_a_hint() {
    let nine_threads = format!("parallel\n{}end", "flush\n".repeat(9));
    let long_text = format!("config page-size=64\nwrite 0={}", "x".repeat(33));
    let cases = [
        ("flush\nwirte 0=a", 2, "did you mean `write`?"),
        ("write 0 = a", 1, "PAGE=TEXT, with no space"),
        ("write 0=a read 0", 1, "found `read`"),
        ("write 0=-", 1, "never written"),
        ("read 4096", 1, "from 0 to 4095"),
        ("read 99999999999999999999", 1, "from 0 to 4095"),
        (
            "config page-size=65536\nread 300",
            2,
            "the last page is 255",
        ),
        ("config pags=8\nflush", 1, "did you mean `pages`?"),
        ("# small\nconfig pages=1\nflush", 2, "pages is 1"),
        ("flush\nconfig pages=8", 2, "before the first step"),
        ("flush\nparallel\nflush", 2, "has no `end`"),
        ("flush\nend", 2, "has no `parallel`"),
        ("parallel\nkill\nend", 2, "put it after `end`"),
        (
            "require wal.rotate\nflush",
            1,
            "did you mean `wal.rotated`?",
        ),
        ("fail read drop", 1, "use one of eio"),
        ("peek 0", 1, "connections=on"),
        ("scan t", 1, "add `table t`"),
        ("table t\ncopy 0=t:1", 2, "between a table and a page"),
        ("table t\ndelete t", 2, "is a table"),
        ("config page-size=128\nput 0=a", 2, "256 or more"),
        (
            "config max-size=512\ntable t\nwrite t:1=a",
            3,
            "9216 or more",
        ),
        ("put 0=a nocahce", 1, "did you mean `nocache`?"),
        ("put 0=a cache 1=b", 1, "takes one key"),
        ("config object-shards=0\nget 0", 1, "shards is 0"),
        ("# nothing\n", 1, "no steps"),
        ("flush\nwrite 0=\u{1b}[2J", 2, "not text"),
        (&nine_threads, 10, "at most 8 threads"),
        (&long_text, 2, "a page holds 32 bytes"),
        (&"flush\n".repeat(1001), 1001, "at most 1000 steps"),
        (&"#".repeat((1 << 20) + 1), 1, "at most 1048576 bytes"),
    ];
    for (source, line, hint) in cases {
        let error = parse("my.scn", source.as_bytes()).unwrap_err().to_string();
        assert!(
            error.starts_with(&format!("my.scn:{line}: ")) && error.contains(hint),
            "{error}"
        );
    }
}

#[test]
fn a_default_can_be_spelled_out() {
    let text = "config max-pages=auto max-size=none spare-min=8\nflush\n";
    assert_eq!(printed(text.as_bytes()), text);
}

#[test]
fn what_is_generated_or_cut_down_prints_as_text_that_parses_back() {
    for seed in 0..200 {
        let scenario = generate(seed);
        for scenario in smaller(&scenario).take(5).chain([scenario.clone()]) {
            let text = scenario.to_string();
            assert_eq!(printed(text.as_bytes()), text);
        }
    }
}

#[test]
fn every_mark_is_required_by_some_built_in_scenario() {
    let marks = |(name, text): (_, &str)| parse(name, text.as_bytes()).unwrap().required_marks;
    let required: Vec<&str> = builtin().into_iter().flat_map(marks).collect();
    let missing = Vec::from_iter(MARKS.iter().filter(|mark| !required.contains(mark)));
    assert!(missing.is_empty(), "{missing:?}");
}
