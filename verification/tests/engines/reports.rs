//! The reports for a terminal, a browser, JUnit and GitHub Actions.

use crate::command::assert_mentions;
use crate::{Folder, UNSYNCED};

const MARKUP: &str = "</script><img/src=x/onerror=alert(1)>&]]>##[error]%0A";

fn failing_with_markup() -> Folder {
    let scenario = UNSYNCED.replace("0=b", &format!("0={MARKUP}"));
    Folder::with(&[("a,b:c.scn", &scenario)])
}

#[test]
fn a_failure_fits_a_screen_and_ends_with_its_command() {
    let folder = Folder::with(&[("my.scn", UNSYNCED)]);
    let output = folder.run("replay my.scn --engine crash").stdout;
    assert!(
        output.lines().count() <= 30 && !output.contains('\u{1b}'),
        "{output}"
    );
    let last_line = output.lines().last().unwrap().trim();
    let command = last_line.strip_prefix("pageproof ").unwrap();
    assert_eq!(folder.run(command).status, Some(1));
}

#[test]
fn colour_can_be_forced_and_forbidden() {
    let folder = Folder::with(&[("my.scn", "flush")]);
    let is_coloured = |no_color: &str| {
        let mut command = folder.command("replay my.scn --engine loom");
        command.env("CLICOLOR_FORCE", "1").env("NO_COLOR", no_color);
        command.output().unwrap().stdout.contains(&0x1b)
    };
    assert_eq!((is_coloured(""), is_coloured("1")), (true, false));
}

#[test]
fn text_stays_text_in_html_and_xml() {
    let folder = failing_with_markup();
    let words = "replay a,b:c.scn --engine crash --html out/r.html --junit out/r.xml";
    folder.results(words, 1);
    for page in [folder.read("out/r.html"), folder.read("out/r.xml")] {
        assert!(!page.contains("<img") && page.contains("&lt;img"), "{page}");
    }
    assert_mentions(
        &folder.read("out/r.xml"),
        &["failures=\"1\"", "type=\"expect\"", "pageproof replay "],
    );
}

#[test]
fn an_inconclusive_result_is_a_junit_error() {
    let folder = Folder::with(&[("idle.scn", "write 0=a\nfail sync eio after 99\n")]);
    let ran = folder.run("replay idle.scn --engine loom --junit r.xml");
    assert_eq!(ran.status, Some(3));
    assert_mentions(&folder.read("r.xml"), &["errors=\"1\""]);
}

#[test]
fn github_gets_an_annotation_on_the_line_and_no_command_of_the_users() {
    let folder = failing_with_markup();
    let run = |words: &str| {
        let mut command = folder.command(words);
        let output = command.env("GITHUB_ACTIONS", "true").output().unwrap();
        [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap())
    };
    let [stdout, _] = run("replay a,b:c.scn --engine loom");
    let lines: Vec<&str> = stdout.lines().collect();
    assert!(
        lines[0].starts_with("::error file=a%2Cb%3Ac.scn,line=6,title=")
            && lines[0].contains("%250A"),
        "{stdout}"
    );
    let token = lines[1].strip_prefix("::stop-commands::").unwrap();
    assert_eq!(lines.last().unwrap(), &format!("::{token}::"));

    let [stdout, stderr] = run("replay a,b:c.scn --engine loom --json");
    let report: serde_json::Value = serde_json::from_str(&stdout).unwrap();
    assert!(report.to_string().contains(MARKUP));
    assert!(!stdout.contains("##[") && stderr.contains("::error file="));

    folder.write("typo.scn", "flush\nwirte");
    assert_mentions(
        &run("replay typo.scn")[1],
        &["::error file=typo.scn,line=2,"],
    );
}
