use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::*;

const REQUEST: Request = Request {
    serial: 1,
    hops: 2,
    batch: 300,
};

/// One message of each kind, and the bytes after its header in version 1.
fn samples() -> Vec<(Message, &'static [u8])> {
    let place = postcard::from_bytes(&[9]).unwrap();
    let (consumer, producer, request) = (2, 1, REQUEST);
    let receipt = |verdict| {
        let runs = vec![Run { first: 0, more: 3 }];
        Message::Receipt(Receipt {
            loan: 1,
            verdict,
            runs,
            note: None,
        })
    };
    let item = Item {
        sequence: 7,
        attempt: 1,
        payload: Bytes::from_static(b"hi"),
    };
    let reply = Reply {
        producer,
        request,
        loan: 4,
        lease_ms: 100,
        items: vec![item],
    };
    let (invited, passes) = (true, 5);
    #[rustfmt::skip]
    let samples: Vec<(_, &[u8])> = vec![
        (Message::Probe { consumer, request, invited }, &[0, 2, 1, 2, 172, 2, 1]),
        (Message::Reply(reply), &[1, 1, 1, 2, 172, 2, 4, 100, 1, 7, 1, 2, b'h', b'i']),
        (Message::Parked { producer, request, place }, &[2, 1, 1, 2, 172, 2, 9]),
        (Message::Withdraw { place }, &[3, 9]),
        (receipt(Verdict::Done), &[4, 1, 0, 1, 0, 3]),
        (receipt(Verdict::Failed), &[4, 1, 1, 1, 0, 3]),
        (receipt(Verdict::Untried), &[4, 1, 2, 1, 0, 3]),
        (receipt(Verdict::Extend { ms: 50 }), &[4, 1, 3, 50, 1, 0, 3]),
        (Message::Seek { consumer, passes }, &[5, 2, 5]),
        (Message::Offer { producer, passes }, &[6, 1, 5]),
        (Message::RollCall { producer, passes }, &[7, 1, 5]),
        (Message::Present { consumer }, &[8, 2]),
    ];
    samples
}

#[test]
fn version_1_keeps_its_bytes() {
    for (message, body) in samples() {
        let bytes = [b"WL\x01", body].concat();
        assert_eq!(message.encode(), bytes, "{message:?}");
        assert_eq!(Message::decode(&bytes), Ok(message));
    }
}

#[test]
fn other_versions_and_damaged_messages_are_refused_with_the_cause() {
    assert_eq!(Message::decode(b""), Err(Malformed::Foreign));
    assert_eq!(Message::decode(b"{\"a\":1}"), Err(Malformed::Foreign));
    assert_eq!(
        Message::decode(b"WL\x02\x03\x09"),
        Err(Malformed::Version(2))
    );
    for (message, _) in samples() {
        let bytes = message.encode();
        for cut in 3..bytes.len() {
            assert_eq!(Message::decode(&bytes[..cut]), Err(Malformed::Corrupt));
        }
        let longer = [&bytes[..], &[0]].concat();
        assert_eq!(Message::decode(&longer), Err(Malformed::Corrupt));
    }
}

#[test]
fn the_overheads_are_upper_bounds() {
    let item = Item {
        sequence: u64::MAX,
        attempt: u32::MAX,
        payload: vec![0; 1 << 21].into(),
    };
    let size = |items| {
        let request = Request {
            serial: u64::MAX,
            hops: u32::MAX,
            batch: u32::MAX,
        };
        let reply = Reply {
            producer: u64::MAX,
            request,
            loan: u64::MAX,
            lease_ms: u32::MAX,
            items,
        };
        Message::Reply(reply).encode().len()
    };
    // The count of items can take four bytes more.
    assert!(size(Vec::new()) + 4 <= REPLY_OVERHEAD);
    assert!(size(vec![item]) - size(Vec::new()) - (1 << 21) <= ITEM_OVERHEAD);
}

#[test]
fn mutated_messages_never_panic_the_decoder_or_an_endpoint() {
    const EXTREMES: [&[u8]; 3] = [
        &[0xff, 0xff, 0xff, 0xff, 0x0f],
        &[0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0x01],
        &[0],
    ];
    let corpus: Vec<_> = samples().iter().map(|sample| sample.0.encode()).collect();
    let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
    let mut accepted = 0;
    for _ in 0..200_000 {
        let mut bytes = corpus[random.random_range(0..corpus.len())].to_vec();
        for _ in 0..random.random_range(1..4) {
            let at = random.random_range(0..bytes.len());
            let other = &corpus[random.random_range(0..corpus.len())];
            match random.random_range(0..6) {
                0 => bytes[at] ^= 1 << random.random_range(0..8),
                1 => bytes[at] = random.random(),
                2 => bytes.insert(at, random.random()),
                3 => bytes.truncate(at + 1),
                4 => {
                    drop(bytes.splice(at.., other[random.random_range(0..other.len())..].to_vec()))
                }
                _ => drop(bytes.splice(at..=at, EXTREMES[random.random_range(0..3)].to_vec())),
            }
        }
        accepted += u32::from(fuzz_wire(&bytes));
    }
    assert!((10_000..150_000).contains(&accepted), "{accepted}");
}

#[test]
fn any_reason_survives_the_headers_and_is_cut_to_fit() {
    for reason in ["", " a: b\r\nX: 100% ", &"é\n".repeat(2000)] {
        let note = Note::new(true, reason);
        assert_eq!(
            Note::from_headers(&note.to_headers(1 << 20)).as_ref(),
            Some(&note)
        );
        let cut = Note::from_headers(&note.to_headers(200))
            .unwrap()
            .reason
            .unwrap();
        assert!(reason.starts_with(&cut) && 3 * cut.len() < 200);
    }
}
