//! Two threads take two locks in opposite orders, and the program says why it hangs.
//!
//! Run it with `cargo run --example deadlock`.

use std::sync::Barrier;
use std::thread;
use std::time::Duration;

use waitline::meter::{self, Watchdog};
use waitline::{MeteredExt, MeteredMutex};

const TOO_LONG: Duration = Duration::from_millis(500);

static ACCOUNTS: MeteredMutex<i64> = MeteredMutex::new(100);
static JOURNAL: MeteredMutex<Vec<i64>> = MeteredMutex::new(Vec::new());
/// Makes sure of the bad luck that a real program has once a month.
static BAD_LUCK: Barrier = Barrier::new(2);

fn pay() {
    let mut balance = ACCOUNTS.lock();
    *balance -= 10;
    BAD_LUCK.wait();
    JOURNAL.lock().push(*balance);
}

fn audit() {
    let mut journal = JOURNAL.lock();
    BAD_LUCK.wait();
    journal.push(*ACCOUNTS.lock());
}

fn main() -> std::io::Result<()> {
    ACCOUNTS.set_name("accounts");
    JOURNAL.set_name("journal");

    // A service needs no more than this: the hang shows up in its log.
    tracing_subscriber::fmt()
        .with_writer(std::io::stderr)
        .init();
    let _watchdog = Watchdog::start(TOO_LONG)?;

    thread::Builder::new().name("payer".into()).spawn(pay)?;
    thread::Builder::new().name("auditor".into()).spawn(audit)?;

    // Any thread that still runs can ask too, or save the snapshot for `waitline diagnose`.
    thread::sleep(2 * TOO_LONG);
    println!("{}", meter::snapshot().hangs(TOO_LONG));
    Ok(())
}
