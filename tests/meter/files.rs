use std::fs::{self, File};
use std::io::{self, ErrorKind};

use waitline::meter::{Snapshot, SnapshotError};
use waitline::txn::Executor;
use waitline::{MeteredExt, MeteredRwLock};

use crate::snapshot_of;

/// A snapshot of a lock and an executor called `name`.
fn sample(name: &str) -> Snapshot {
    let lock = MeteredRwLock::named(name, 0);
    *lock.write() += 1;
    let executor = Executor::builder().name(name).workers(1).build().unwrap();
    executor.submit(|_| Ok(())).unwrap().wait();
    snapshot_of(name)
}

fn refusal(json: impl AsRef<[u8]>) -> SnapshotError {
    Snapshot::from_json(json).unwrap_err()
}

#[test]
fn a_saved_snapshot_opens_as_it_was_and_leaves_no_other_file() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("now.json");
    for snapshot in [sample("saved first"), sample("saved \"again\"\n")] {
        snapshot.save(&path).unwrap();
        assert_eq!(Snapshot::open(&path).unwrap(), snapshot);
    }
    let snapshot = Snapshot::default();
    assert!(snapshot.save(folder.path()).is_err());
    assert!(snapshot.save(folder.path().join("no/such.json")).is_err());
    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 1);
}

#[cfg(unix)]
#[test]
fn saving_keeps_a_link_and_the_permissions() {
    use std::os::unix::fs::{PermissionsExt, symlink};

    let folder = tempfile::tempdir().unwrap();
    let [file, link] = ["file", "link"].map(|name| folder.path().join(name));
    fs::write(&file, "old").unwrap();
    fs::set_permissions(&file, PermissionsExt::from_mode(0o600)).unwrap();
    symlink(&file, &link).unwrap();
    Snapshot::default().save(&link).unwrap();
    assert!(link.is_symlink() && Snapshot::open(&file).is_ok());
    assert_eq!(file.metadata().unwrap().permissions().mode() & 0o777, 0o600);
}

#[test]
fn every_unicode_form_gives_the_same_snapshot() {
    let snapshot = sample("größe 🔒");
    let pretty = serde_json::to_string_pretty(&snapshot).unwrap();
    for mark in ["", "\u{feff}", "\u{feff}\u{feff}"] {
        let text = format!("{mark}\r\n{}\r\n", pretty.replace('\n', "\r\n"));
        let utf16 = |bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect();
        for bytes in [
            utf16(u16::to_le_bytes),
            utf16(u16::to_be_bytes),
            text.clone().into_bytes(),
        ] {
            assert_eq!(Snapshot::from_json(bytes).unwrap(), snapshot);
        }
    }
}

#[test]
fn other_encodings_are_refused_with_the_place() {
    let utf32: Vec<u8> = "\u{feff}{}"
        .chars()
        .flat_map(|c| u32::from(c).to_le_bytes())
        .collect();
    let lone_surrogate = b"\xff\xfe{\0\x00\xd8}\0";
    for (bytes, at) in [
        (&b"{\"gr\xf6\xdfe\""[..], 4),
        (&utf32, 0),
        (lone_surrogate, 4),
    ] {
        assert!(matches!(refusal(bytes), SnapshotError::Encoding { offset, .. } if offset == at));
    }
}

#[test]
fn a_newer_format_is_named_whatever_its_shape() {
    let newer = r#"{"locks": {"by": "name"}, "format": 3}"#;
    let error = refusal(newer);
    assert!(matches!(error, SnapshotError::NewerFormat { found: 3, .. }));
    assert!(error.to_string().contains("newer waitline"));

    let through_serde = serde_json::from_str::<Snapshot>(r#"{"format": 3, "taken_at": 0}"#);
    assert!(through_serde.unwrap_err().to_string().contains("format 3"));
}

#[test]
fn keys_from_a_later_release_are_ignored() {
    let snapshot = sample("extended");
    let json = snapshot
        .to_json()
        .replace("\"name\"", "\"new\":[1],\"name\"");
    let json = json.replacen('{', "{\"semaphores\":[],", 1);
    assert_eq!(Snapshot::from_json(json).unwrap(), snapshot);
}

#[test]
fn what_is_not_a_whole_snapshot_is_called_what_it_is() {
    let json = sample("broken").to_json();
    assert!(matches!(refusal("\u{feff} \n"), SnapshotError::Empty));
    let report = r#"{"format": 1, "system": "rw"}"#;
    for other in ["time_ns,mode,hold_ns,wait_ns\n", "[1, 2]", "{}", report] {
        assert!(matches!(refusal(other), SnapshotError::NotASnapshot));
    }
    for end in 1..json.len() {
        let error = refusal(&json[..end]);
        assert!(matches!(error, SnapshotError::Truncated { .. }), "{error}");
    }
    for (from, to, cause) in [
        ("\"format\":1", "\"format\":0", "no format 0"),
        ("\"elapsed\":", "\"elapsed\":-", "is not a time in seconds"),
        ("\"count\":1", "\"count\":2", "do not add up to its count"),
        (
            "\"taken_at\"",
            "\"taken_at\":null,\"x\"",
            "invalid type: null",
        ),
        ("\"workers\"", "\"labourers\"", "missing field `workers`"),
        ("\"requests\":1", "\"requests\":-1", "integer `-1`"),
    ] {
        let error = refusal(json.replacen(from, to, 1));
        assert!(matches!(error, SnapshotError::Malformed { line: 1, .. }));
        assert!(error.to_string().contains(cause), "{error}");
    }
    let missing = Snapshot::open("no/such/snapshot.json");
    assert!(matches!(missing, Err(SnapshotError::Io(e)) if e.kind() == ErrorKind::NotFound));
}

#[test]
fn sizes_past_the_limits_are_refused() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("huge.json");
    let file = File::create(&path).unwrap();
    file.set_len(Snapshot::MAX_BYTES as u64 + 1).unwrap();
    let error = Snapshot::open(&path).unwrap_err();
    assert!(matches!(error, SnapshotError::TooLarge { .. }));
    assert!(error.to_string().contains("2048 MiB"), "{error}");
    for byte in [0, b'y'] {
        let endless = Snapshot::from_reader(io::repeat(byte));
        assert!(matches!(endless, Err(SnapshotError::NotASnapshot)));
    }
    let deep = format!(r#"{{"format":1,"taken_at":{}"#, "[".repeat(1_000_000));
    assert!(Snapshot::from_json(deep).is_err());
}
