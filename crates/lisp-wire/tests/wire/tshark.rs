//! Wireshark's reading of what the crate sends.

use std::io::Write;
use std::process::{Command, Stdio};

use lisp_wire::Message;
use proptest::strategy::{Strategy, ValueTree};
use proptest::test_runner::TestRunner;

use crate::samples::{config, sample};

/// Runs a Wireshark tool on `input`.
pub(crate) fn run(command: &str, input: &[u8]) -> Vec<u8> {
    let words: Vec<_> = command.split_whitespace().collect();
    let mut command = Command::new(words[0]);
    command.args(&words[1..]).stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
    let mut child = command.spawn().expect("tshark is installed");
    let mut stdin = child.stdin.take().unwrap();
    let output = std::thread::scope(|scope| {
        scope.spawn(move || stdin.write_all(input));
        child.wait_with_output().unwrap()
    });
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    output.stdout
}

/// For each datagram: its nonces, the IP and UDP checksum verdicts, and any complaints.
fn dissect(datagrams: &[Vec<u8>]) -> Vec<[String; 4]> {
    fields(
        datagrams,
        ["lisp.nonce", "ip.checksum.status", "udp.checksum.status", "_ws.expert.message"],
    )
}

/// The values that tshark finds for `names` in each datagram.
pub(crate) fn fields<const N: usize>(datagrams: &[Vec<u8>], names: [&str; N]) -> Vec<[String; N]> {
    let line = |bytes: &Vec<u8>| {
        format!("000000{}\n", String::from_iter(bytes.iter().map(|byte| format!(" {byte:02x}"))))
    };
    let dump: String = datagrams.iter().map(line).collect();
    let capture = run("text2pcap -q -4 192.0.2.1,192.0.2.2 -u 4342,4342 - -", dump.as_bytes());
    let command = "tshark -n -r - -o ip.check_checksum:TRUE -o udp.check_checksum:TRUE -T fields";
    let command = format!("{command} -e {}", names.join(" -e "));
    let text = String::from_utf8(run(&command, &capture)).unwrap();
    let fields = |line: &str| Vec::from_iter(line.split('\t').map(String::from)).try_into();
    text.lines().map(|line| fields(line).unwrap()).collect()
}

#[test]
#[ignore = "needs tshark"]
fn tshark_finds_nothing_wrong_in_any_kind_of_message() {
    let mut runner = TestRunner::new(config(1));
    let mut datagrams = Vec::new();
    let mut nonces = Vec::new();
    for _ in 0..100 {
        let sample = sample().new_tree(&mut runner).unwrap().current();
        datagrams.extend(sample.datagrams());
        nonces.resize(datagrams.len(), format!("{:#018x}", sample.nonce));
    }
    // tshark 4.0 does not know the Map-Notify-Ack, so it is shown as the Map-Notify it repeats.
    for ack in datagrams.iter_mut().filter(|bytes| bytes[0] >> 4 == 5) {
        ack[0] ^= 0x10;
    }
    let frames = dissect(&datagrams);
    assert_eq!(frames.len(), datagrams.len());
    for (([nonce, ip, udp, complaints], bytes), expected) in
        frames.iter().zip(&datagrams).zip(&nonces)
    {
        let message = Message::decode(bytes).unwrap();
        assert_eq!((nonce, complaints.as_str()), (expected, ""), "{message:?}");
        assert!(ip.split(',').chain(udp.split(',')).all(|good| good == "1"), "{message:?}");
    }
}

#[test]
#[ignore = "needs tshark"]
fn tshark_would_notice_a_wrong_inner_checksum() {
    let sample = sample().new_tree(&mut TestRunner::new(config(1))).unwrap().current();
    let mut bytes = sample.encapsulated();
    *bytes.last_mut().unwrap() ^= 1;
    let [_, _, udp, complaints] = &dissect(&[bytes])[0];
    assert_eq!(udp, "1,0");
    assert!(complaints.contains("Bad checksum"), "{complaints}");
}
