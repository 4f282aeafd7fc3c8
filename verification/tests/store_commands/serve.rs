//! The store half of `pageproof serve`.

use std::fs;

use serde_json::json;
use tempfile::tempdir;

use crate::command::assert_mentions;
use crate::server::{Server, assert_error, close, commit, open};

#[test]
fn values_outlast_a_close_and_the_end_of_input() {
    let (dir, longest) = (tempdir().unwrap(), "\"\\~ ".repeat(750));
    let mut server = Server::on(dir.path());
    let writes = [(0, &*longest), (1023, &longest), (5, "x"), (5, "last")];
    server.ok(&commit(&writes));
    server.ok(&commit(&[(0, " ")]));
    server.ok(&commit(&[]));
    server.ok(&close());
    server.ok(&open(dir.path()));
    assert!(server.hang_up());

    let mut server = Server::on(dir.path());
    let expected = [Some(" ".into()), None, Some("last".into()), Some(longest)];
    assert_eq!([0, 1, 5, 1023].map(|key| server.read(key)), expected);
    let reply = server.ask(&json!({"op": "metrics"}));
    let metrics = reply["metrics"].as_str().unwrap();
    assert_mentions(metrics, &["\npageproof_recovered 0\n"]);
}

#[test]
fn a_bad_line_gets_an_error_and_changes_nothing() {
    let dir = tempdir().unwrap();
    let mut server = Server::on(dir.path());
    server.ok(&commit(&[(1, "kept")]));
    let after_a_good_write = |key, value| commit(&[(1, "lost"), (key, value)]).to_string();
    let too_long = "x".repeat(3001);
    let lines: [(Vec<u8>, &str); 17] = [
        ("".into(), "not JSON"),
        ("{\"op\":".into(), "not JSON"),
        (b"\xff\0\xfe".into(), "not JSON"),
        ("[".repeat(100_000).into(), "not JSON"),
        (vec![b' '; 33 << 20], "longer than"),
        ("[1]".into(), "\"op\""),
        (r#"{"op":"fly"}"#.into(), "unknown op fly"),
        (r#"{"op":"read"}"#.into(), "\"key\""),
        (r#"{"op":"read","key":-1}"#.into(), "0 to 1023"),
        (r#"{"op":"read","key":"1"}"#.into(), "0 to 1023"),
        (r#"{"op":"commit"}"#.into(), "\"writes\""),
        (after_a_good_write(1024, "x").into(), "writes[1]"),
        (after_a_good_write(2, "").into(), "1 to 3000"),
        (after_a_good_write(2, &too_long).into(), "1 to 3000"),
        (after_a_good_write(2, "é").into(), "printable ASCII"),
        (after_a_good_write(2, "a\0b").into(), "printable ASCII"),
        (open(dir.path()).to_string().into(), "close it first"),
    ];
    for (line, hint) in lines {
        server.send(&line);
        assert_error(&server.reply().unwrap(), hint);
        assert_eq!(server.read(1).unwrap(), "kept");
    }
    let more_than_the_cache = Vec::from_iter((0..20).map(|key| (key, "kept")));
    server.ok(&commit(&more_than_the_cache));

    server.send("\u{feff}{\"op\":\"read\",\"key\":1,\"unknown\":[]}\r".as_bytes());
    assert_eq!(server.reply().unwrap(), json!({"value": "kept"}));
}

#[test]
fn a_failed_open_leaves_the_directory_alone_and_another_may_follow() {
    let (dir, mut server) = (tempdir().unwrap(), Server::start());
    let absent = dir.path().join("absent");
    let bad_settings = [
        ("dir", json!(absent), "existing directory"),
        ("dir", json!(7), "\"dir\""),
        ("commit", json!("soon"), "`durable` or `delayed`"),
        ("pages", json!(1), "pages is 1"),
        ("page_size", json!(100), "power of two"),
        ("config", json!({"policy": "3q"}), "3q"),
        ("config", json!("pages=8"), "an object"),
    ];
    for (key, value, hint) in bad_settings {
        let mut request = open(dir.path());
        request[key] = value;
        assert_error(&server.ask(&request), hint);
        assert_eq!(fs::read_dir(&dir).unwrap().count(), 0);
    }
    let read = json!({"op": "read", "key": 1});
    for request in [commit(&[(1, "x")]), read, close()] {
        assert_error(&server.ask(&request), "no store is open");
    }
    server.ok(&open(dir.path()));
}

#[test]
fn a_second_process_is_locked_out_until_the_first_dies() {
    let dir = tempdir().unwrap();
    let (mut first, mut second) = (Server::on(dir.path()), Server::start());
    assert_error(&second.ask(&open(dir.path())), "is locked");
    first.ok(&commit(&[(0, "first")]));
    first.kill();
    second.ok(&open(dir.path()));
    assert_eq!(second.read(0).unwrap(), "first");
}
