//! Files as people save them.

use std::io::{Read, Write};

use lisp_tree_input::{Error, decode_lossy, end_mark, open, parse_toml, read_text};
use tempfile::NamedTempFile;

fn saved(bytes: &[u8]) -> NamedTempFile {
    let mut file = NamedTempFile::new().unwrap();
    file.write_all(bytes).unwrap();
    file
}

fn read(bytes: &[u8]) -> Result<String, Error> {
    read_text(saved(bytes), 1 << 20)
}

fn packed(bytes: &[u8]) -> [Vec<u8>; 3] {
    let all = |reader: &mut dyn Read| {
        let mut packed = Vec::new();
        reader.read_to_end(&mut packed).unwrap();
        packed
    };
    [
        all(&mut flate2::read::GzEncoder::new(bytes, Default::default())),
        all(&mut bzip2::read::BzEncoder::new(bytes, Default::default())),
        all(&mut liblzma::read::XzEncoder::new(bytes, 1)),
    ]
}

#[test]
fn every_encoding_and_line_ending_reads_the_same() {
    // Long enough that characters and CRLF pairs straddle buffers.
    let clean = "caf\u{e9} \u{1f310}\n\n10.0.0.0/8\n".repeat(5000);
    for mark in ["", "\u{feff}"] {
        for ending in ["\n", "\r\n", "\r"] {
            let text = format!("{mark}{}", clean.replace('\n', ending));
            let little = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
            let big = text.encode_utf16().flat_map(u16::to_be_bytes).collect();
            for bytes in [little, big, text.into_bytes()] {
                assert!(read(&bytes).unwrap() == clean, "{mark:?} {ending:?}");
            }
        }
    }
    assert_eq!(read(b"").unwrap(), "");
}

#[test]
fn legacy_bytes_are_refused_by_line_or_marked() {
    let bytes = b"a\r\nkey = \"caf\xe9\"\n\xe9";
    assert!(matches!(read(bytes), Err(Error::Encoding { line: 2, .. })));
    let text = decode_lossy("x", open(saved(bytes), 99).unwrap()).unwrap();
    assert_eq!(std::io::read_to_string(text).unwrap(), "a\nkey = \"caf\u{fffd}\"\n\u{fffd}");
}

#[test]
fn every_member_of_a_compressed_file_is_read() {
    for member in packed(b"one\n") {
        assert_eq!(read(&member.repeat(2)).unwrap(), "one\none\n");
    }
}

#[test]
fn a_stream_cut_anywhere_says_so() {
    for whole in packed(b"10.0.0.0/8 64500\n") {
        for length in 6..whole.len() {
            let result = read(&whole[..length]);
            assert!(matches!(result, Err(Error::CutOff { .. })), "{length}: {result:?}");
        }
    }
}

#[test]
fn the_limit_counts_unpacked_bytes() {
    let text = vec![b'a'; 2048];
    for file in packed(&text).iter().chain([&text]).map(|bytes| saved(bytes)) {
        assert_eq!(read_text(&file, 2048).unwrap().len(), 2048);
        let error = read_text(&file, 1024).unwrap_err().to_string();
        assert!(error.starts_with(&format!("{}: holds more than 1 KiB", file.path().display())));
    }
}

#[test]
fn toml_errors_point_at_keys_without_showing_them() {
    #[derive(Debug, serde::Deserialize)]
    #[allow(dead_code)]
    struct Site {
        key: Option<String>,
        keys: Option<Vec<String>>,
    }
    for line in
        ["key = 31337", "key = 31337.5", "key = x31337", "key = \"31337", "keys = \"31337\""]
    {
        let error = parse_toml::<Site>("plan", &format!("\n{line}\n")).unwrap_err().to_string();
        assert!(error.starts_with("plan:2:") && !error.contains("31337"), "{error}");
    }
    let error = parse_toml::<Site>("plan", "key = 1").unwrap_err().to_string();
    assert_eq!(error, "plan:1:7: invalid type: integer, expected a string");
}

fn generated(sign: &str) -> String {
    end_mark::first_line(sign, "zonegen: a test") + "a = 1\nb = 2\n" + &end_mark::last_line(sign)
}

#[test]
fn a_generated_file_cut_anywhere_says_so() {
    for sign in ["#", ";"] {
        let whole = generated(sign);
        for length in 1..whole.trim_end().len() {
            let result = read(&whole.as_bytes()[..length]);
            assert!(matches!(result, Err(Error::Incomplete { .. })), "{length}: {result:?}");
        }
        assert_eq!(read(whole.as_bytes()).unwrap(), whole);
    }
}

#[test]
fn edited_files_and_those_without_an_announcement_open() {
    let whole = generated("#");
    for text in [
        whole.replace("b = 2\n", ""),
        whole.replace('\n', "  \r\n"),
        whole.trim_end().to_owned(),
        format!("{whole}c = 3\n"),
        "# Written by lisp-tree zonegen, which will overwrite any change.\na = 1\n".to_owned(),
        "# mine".to_owned(),
    ] {
        assert!(read(text.as_bytes()).is_ok(), "{text}");
    }
}
