//! The object half of `pageproof serve`.

use serde_json::{Value, json};
use tempfile::tempdir;

use crate::server::{Server, assert_error, close, open};

fn change(verb: &str, key: &str, value: &str, mode: &str) -> Value {
    json!({"op": format!("object-{verb}"), "key": key, "value": value, "mode": mode})
}

fn read(server: &mut Server, key: &str) -> Value {
    let mut reply = server.ask(&json!({"op": "object-read", "key": key}));
    assert!(reply.get("value").is_some(), "{reply}");
    reply["value"].take()
}

#[test]
fn a_kill_keeps_what_was_synced_and_a_close_keeps_the_rest() {
    let dir = tempdir().unwrap();
    let mut server = Server::on(dir.path());
    server.ok(&change("write", "synced", "é", "cache"));
    server.ok(&json!({"op": "object-sync"}));
    server.ok(&change("write", "through", "b", "NOCACHE"));
    server.ok(&change("append", "through", "lost", "cache"));
    server.ok(&change("write", "dirty", "lost", "cache"));
    let found = &server.ask(&json!({"op": "object-lookup", "key": "dirty"}))["found"];
    assert_eq!(found["size"], 0);
    assert_eq!(found["location"], Value::Null);
    let stats = server.ask(&json!({"op": "object-stats"}));
    assert_eq!(stats["dirty_objects"], 2);
    server.kill();

    let mut server = Server::on(dir.path());
    let values = ["synced", "through", "dirty"].map(|key| read(&mut server, key));
    assert_eq!(values, [json!("é"), json!("b"), json!(null)]);
    server.ok(&change("append", "through", "c", "cache"));
    server.ok(&change("write", "passing", "d", "cache_only"));
    server.ok(&json!({"op": "object-remove", "key": "synced"}));
    server.ok(&close());

    server.ok(&open(dir.path()));
    let values = ["synced", "through", "passing"].map(|key| read(&mut server, key));
    assert_eq!(values, [json!(null), json!("bc"), json!(null)]);
}

#[test]
fn a_bad_request_gets_an_error_and_changes_nothing() {
    let dir = tempdir().unwrap();
    let mut server = Server::on(dir.path());
    server.ok(&change("write", "k", "kept", "cache"));
    let too_large = "x".repeat(5 << 20);
    for (request, hint) in [
        (change("write", "k", "lost", "sometimes"), "\"mode\" is"),
        (change("write", "k", &too_large, "cache-only"), "budget"),
        (change("write", &"k".repeat(256), "", "cache"), "length"),
        (change("fly", "k", "", "cache"), "unknown op object-fly"),
        (json!({"op": "object-write", "key": 1}), "string \"key\""),
        (json!({"op": "object-append", "key": "k"}), "\"value\""),
        (
            json!({"op": "object-read", "key": "k", "version": -1}),
            "whole number",
        ),
    ] {
        assert_error(&server.ask(&request), hint);
    }
    assert_eq!(read(&mut server, "k"), "kept");
}
