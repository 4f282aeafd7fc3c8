//! The same requests give the same answer, whatever the format and however they were saved.

use crate::command::{Ran, assert_mentions};
use crate::{COMPRESSIONS, oracle_general, simulate, utf16};

/// An LRU cache of two keys misses on all but the third, the sixth and the last.
const KEYS: [u64; 8] = [10, 11, 10, 12, 11, 12, 10, 10];
const MISSES: u64 = 5;
const LRU: &str = "--policy lru --capacity 2 --json";

/// A line for each key, with `{k}` as the key, `{x}` as it is in hex, and `{t}` as the time.
fn lines(template: &str) -> String {
    let line = |(time, key): (usize, &u64)| {
        let line = template.replace("{k}", &key.to_string());
        (line.replace("{x}", &format!("{key:x}"))).replace("{t}", &time.to_string()) + "\n"
    };
    KEYS.iter().enumerate().map(line).collect()
}

/// The requests and the misses in the first result.
#[track_caller]
fn counts(ran: &Ran) -> [u64; 2] {
    let result = &ran.results(0)[0];
    ["requests", "misses"].map(|field| result[field].as_u64().unwrap())
}

/// `size` is that of each request, if the trace gives one.
#[track_caller]
fn assert_reads(name: &str, contents: impl AsRef<[u8]>, flags: &str, size: Option<u64>) -> String {
    let ran = simulate(name, &contents, &format!("{LRU} {flags}"));
    let shown = format!("{}{}", ran.stderr, contents.as_ref().escape_ascii());
    assert_eq!(counts(&ran), [8, MISSES], "{shown}");
    let bytes = ran.results(0)[0]["bytes"].as_u64();
    assert_eq!(bytes, size.map(|size| 8 * size), "{shown}");
    ran.stderr
}

#[test]
fn text_formats_are_told_from_content_and_can_be_named() {
    let msr = "12816637200{t},web,0,Read,{k},4096,77";
    for (format, template, size, said) in [
        ("keys", "{k}", None, "one key a line"),
        ("keys", "0x{x}", None, "one key a line"),
        ("keys", "{x}", None, "one key a line"),
        ("keys", "GET /päge/{k}.html", None, "one key a line"),
        ("arc", "{k} 1 0 {t}", Some(512), "ARC"),
        ("msr", msr, Some(4096), "MSR"),
        ("spc", "0,{k},1024,W,0.{t}", Some(1024), "SPC"),
        ("spc", "0,{k},1024,r,0.{t},more", Some(1024), "SPC"),
        ("twitter", "{t},q:u:{k},6,94,1,get,0", Some(100), "Twitter"),
        ("address", "l 0x1fff{x} 3", None, "address"),
        ("adaptsize", "{t} {k} 70", Some(70), "AdaptSize"),
    ] {
        assert_mentions(&assert_reads("-", lines(template), "", size), &[said]);
        let flags = format!("--format {format}");
        assert_reads("t.txt", lines(template), &flags, size);
    }
}

#[test]
fn binary_formats_are_told_from_content_or_name() {
    let oracle = oracle_general(&KEYS.map(|key| (u64::MAX - key, 9)));
    assert_mentions(&assert_reads("-", &oracle, "", Some(9)), &["oracleGeneral"]);
    assert_reads("-", &oracle, "--format ORACLEGENERAL", Some(9));

    let cache2k = |base: u32| KEYS.map(|key| (base + key as u32).to_be_bytes()).concat();
    let said = assert_reads("web.trace", cache2k(0), "", None);
    assert_mentions(&said, &["cache2k"]);
    assert_reads("cache2k_web.trace", cache2k(1 << 30), "", None);
    assert_reads("-", cache2k(1 << 30), "--format cache2k", None);
}

#[test]
fn tables_are_read_as_people_save_them() {
    for (top, template) in [
        ("time,key,size\n", "{t},{k},7"),
        ("TIME;Key;Size\n", "{t},5;{k};7"),
        ("time\tobj_id\tobj_size\n", "{t}\t{k}\t7"),
        ("time   key  size\n", "  {t}   {k}  7 "),
        ("\"time\",\"key\",\"size\"\n", "\"{t}\",\"{k}\",\"7\""),
        ("note,key,size\n", "\"a, \"\"b\"\"\nc\",{k},7"),
        ("Trace of 12 May\n\ntime,key,size\n", "{t},{k},7"),
        (
            "Export,,\nmade,2024-05-12\n,,\ntime,key,size\n",
            "{t},{k},7\n,,",
        ),
        ("sep=;\ntime;lbn;size\n", "{t};{k};7;"),
        (",key,size\n", "{t},{k}.0,7.0"),
        ("# time, object, size\n", "{t}, 184467440737095516{k}, 7"),
        ("#time,key,size\n", "{t},{k},7\n# a note"),
        ("time,key,size\n", "{t},{k},7\n\u{feff}time,key,size"),
        ("time,key,size,op,latency\n", "{t},{k},7,r,3"),
    ] {
        let text = top.to_owned() + &lines(template);
        assert_reads("T.CSV", &text, "", Some(7));
        assert_reads("-", &text, "", Some(7));
    }
    assert_reads("-", "verb,url\n".to_owned() + &lines("GET,/{k}"), "", None);
}

#[test]
fn lists_are_read_as_people_save_them() {
    let plain = lines("{k}");
    for text in [
        format!("\u{feff}{plain}"),
        format!("Block\n{plain}"),
        format!("My trace, of May\n\n# a note\n{plain}\n\n\u{1a}"),
        "key\n".to_owned() + &lines("user-{k}"),
        "My trace\nKEY\n".to_owned() + &lines("user-{k}"),
        format!("key\n{}", plain.replacen("12", "key\n12", 1)),
        plain.replace("10", "page").replace('1', "x"),
        plain.trim_end().to_owned(),
        plain.replace('\n', "\r\n"),
        plain.replace('\n', "\r"),
        plain.replacen("10", "0XA", 1).replacen("10", "0xa", 1),
        plain.replacen("10", " \"10\"\t", 1),
        plain.replace("10", "ten"),
        lines("{k}\n*\n"),
        lines("{k},"),
        lines("#{k}"),
        lines("{3F2504E0-{k}}"),
        lines("ff{x}").replacen("ffa", "0FFA", 1),
        lines("10.0.0.{k}").replace("10.0.0.10", "ten"),
        lines("999999999999999999999{k}"),
    ] {
        assert_reads("t.trace", text, "", None);
    }
}

#[test]
fn utf16_is_read_with_or_without_its_bom() {
    let text = ("key\tsize\n".to_owned() + &lines("{k}\t7")).replace('\n', "\r\n");
    for bom in ["", "\u{feff}"] {
        for order in [u16::to_le_bytes, u16::to_be_bytes] {
            let said = assert_reads("-", utf16(&format!("{bom}{text}"), order), "", Some(7));
            assert_mentions(&said, &["UTF-16, TSV"]);
        }
    }
}

#[test]
fn every_member_of_a_compressed_file_is_read() {
    let text = lines("{k}");
    let (first, second) = text.as_bytes().split_at(10);
    for (name, compress) in COMPRESSIONS {
        let joined = [compress(first), compress(second)].concat();
        assert_mentions(&assert_reads("-", joined, "", None), &[name]);
    }
    assert_reads("unpacked-by-a-browser.txt.gz", text, "", None);
}

#[test]
fn an_unclear_key_is_asked_for() {
    let named = "when,id,url,n\n".to_owned() + &lines("{t},{t},/{k},7");
    simulate("t.csv", &named, LRU).assert_refused(&["--key", "2 `id`", "3 `url`: `/10`, `/11`"]);
    assert_reads("t.csv", &named, "--key URL", None);
    assert_reads("t.csv", &named, "--key 3 --size n", Some(7));
    simulate("t.csv", &named, "--key uri").assert_refused(&["no column `uri`", "3 `url`"]);
    simulate("t.csv", &named, "--key 5").assert_refused(&["no column `5`"]);
    simulate("t.csv", &named, "--key 0").assert_refused(&["count from 1"]);

    let unsized_rows = "key,size\n".to_owned() + &lines("{k},n/a");
    assert_reads("-", unsized_rows, "--size none", None);

    let bare = lines("{t},{k},7");
    simulate("t.csv", &bare, LRU).assert_refused(&["--key", "2: `10`, `11`"]);
    assert_reads("t.csv", &bare, "--key 2", None);
    let key_first = lines("{k} {t} 7");
    assert_reads("-", key_first, "--format adaptsize --key 1", Some(7));
    assert_reads("-", lines("{t} 1 {k}"), "--key 3", None);
    assert_reads("-", lines("user {k}"), "--format keys", None);
}

#[test]
fn volumes_are_told_apart_and_blocks_split_into_pages() {
    let msr = "1,a,0,Read,4095,2,9\n2,a,0,Write,4096,4096,9\n3,a,1,Read,4096,512,9\n";
    let spc = "0,7,1024,r,0.1\n0,8,4096,w,0.2\n1,8,512,r,0.3\n";
    let table = "disk,lbn,size\n0,7,1024\n0,8,4096\n1,8,512\n";
    let arc = "7 2 0 0\n8 8 0 1\n16 1 0 2\n";
    for (trace, whole) in [
        (msr, [3, 3]),
        (spc, [3, 3]),
        (table, [3, 3]),
        (arc, [11, 10]),
    ] {
        assert_eq!(counts(&simulate("-", trace, LRU)), whole, "{trace}");
        let pages = simulate("-", trace, &format!("{LRU} --page-size 4KiB"));
        assert_eq!(counts(&pages), [4, 3], "{trace}");
        assert_eq!(pages.results(0)[0]["bytes"], 4 * 4096);
    }
    let two_columns = simulate("-", "a,1\nb,1\na,1\n", &format!("{LRU} --key 1,2"));
    assert_eq!(counts(&two_columns), [3, 2]);
    simulate("-", "key,size\n1,2\n", "--page-size 512").assert_refused(&["block addresses"]);
}

#[test]
fn a_stray_word_among_numbers_is_a_key_and_is_pointed_out() {
    let ran = simulate("-", "1\n2\nEOF\n1\n", LRU);
    assert_eq!(counts(&ran), [4, 4]);
    assert_mentions(&ran.stderr, &["warning: 1 of 4 keys", "`EOF` on line 3"]);
}

#[test]
fn a_word_above_numbers_is_a_header_unless_each_line_is_said_to_be_a_key() {
    let guessed = simulate("-", "root\n1\n2\n", LRU);
    assert_eq!(counts(&guessed), [2, 2]);
    assert_mentions(&guessed.stderr, &["header `root`"]);
    let told = simulate("-", "root\n1\n2\n", &format!("{LRU} --format keys"));
    assert_eq!(counts(&told), [3, 3]);
    for keys in ["localhost\n10.0.0.1\n10.0.0.2\n", "a\nA\nb\n"] {
        assert_eq!(counts(&simulate("-", keys, LRU)), [3, 3]);
    }
}
