//! A key-value server with a thread for each connection, under load from `redis-benchmark`.

mod resp;
mod store;

use std::io::{self, BufReader, BufWriter, ErrorKind, Write};
use std::net::{Ipv4Addr, Shutdown, TcpListener, TcpStream};
use std::process::{Child, Command, Stdio};
use std::sync::{Arc, Weak};
use std::thread;
use std::time::Duration;

use rand::RngExt;
use waitline::meter::Snapshot;
use waitline::{MeteredExt, MeteredMutex};

use self::resp::Reply;
use self::store::Store;
use super::{Load, Running};

const CLIENTS: f64 = 4.0;
const MAX_CONNECTIONS: usize = 512;
const LIST: &str = "timeline";
const LIST_ITEMS: usize = 100;
/// A blocking `accept` could not be interrupted at shutdown, so the listener is polled.
const ACCEPT_PERIOD: Duration = Duration::from_millis(20);

pub(super) fn run(load: &Load) -> io::Result<Snapshot> {
    let store = MeteredMutex::named("store", Store::default());
    let mut random = load.random(0);
    for _ in 0..LIST_ITEMS {
        let post = format!("post:{:08x}", random.random::<u32>());
        store::execute(&store, b"RPUSH", &[LIST.into(), post.into()]);
    }

    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?;
    listener.set_nonblocking(true)?;
    let clients = (CLIENTS * load.factor).round().max(1.0) as usize;
    let mut benchmark = Benchmark::start(listener.local_addr()?.port(), clients)?;

    let running = Running::new();
    thread::scope(|scope| {
        let server = thread::Builder::new().name("listener".into());
        let server = server.spawn_scoped(scope, || listen(&listener, &store, &running))?;
        let interval = load.measure();
        let still_running = benchmark.check_running();
        // The client goes first, or it would complain that the server had hung up.
        drop(benchmark);
        running.stop();
        server.join().expect("the server panicked")?;
        still_running.and(interval)
    })
}

fn listen(
    listener: &TcpListener,
    store: &MeteredMutex<Store>,
    running: &Running,
) -> io::Result<()> {
    thread::scope(|scope| {
        let mut connections = Connections::default();
        while running.get() {
            let stream = match listener.accept() {
                Ok((stream, _)) => Arc::new(stream),
                Err(error) if error.kind() == ErrorKind::WouldBlock => {
                    thread::sleep(ACCEPT_PERIOD);
                    continue;
                }
                Err(error) if error.kind() == ErrorKind::ConnectionAborted => continue,
                Err(error) => return Err(error),
            };
            // A failure on one connection ends that connection alone.
            if connections.admit(&stream) {
                let thread = thread::Builder::new().name("connection".into());
                thread.spawn_scoped(scope, move || drop(converse(&stream, store)))?;
            } else {
                let _ = Reply::error("too many clients").write_to(&mut &*stream);
            }
        }
        Ok(())
    })
}

fn converse(stream: &TcpStream, store: &MeteredMutex<Store>) -> io::Result<()> {
    // On some systems a connection inherits the listener's mode.
    stream.set_nonblocking(false)?;
    stream.set_nodelay(true)?;
    let (mut input, mut output) = (BufReader::new(stream), BufWriter::new(stream));
    loop {
        match resp::read_command(&mut input) {
            Ok(Some(words)) => {
                if let Some((name, arguments)) = words.split_first() {
                    store::execute(store, name, arguments).write_to(&mut output)?;
                    output.flush()?;
                }
            }
            Ok(None) => return Ok(()),
            Err(error) => {
                // There is no telling where the next command begins.
                Reply::error(error).write_to(&mut output)?;
                return output.flush();
            }
        }
    }
}

/// The open connections. Dropping this hangs up on them, which ends their threads.
#[derive(Debug, Default)]
struct Connections(Vec<Weak<TcpStream>>);

impl Connections {
    fn admit(&mut self, stream: &Arc<TcpStream>) -> bool {
        self.0.retain(|stream| stream.strong_count() > 0);
        let has_room = self.0.len() < MAX_CONNECTIONS;
        if has_room {
            self.0.push(Arc::downgrade(stream));
        }
        has_room
    }
}

impl Drop for Connections {
    fn drop(&mut self) {
        for stream in self.0.iter().filter_map(Weak::upgrade) {
            let _ = stream.shutdown(Shutdown::Both);
        }
    }
}

/// A `redis-benchmark` process, which is killed when this is dropped.
#[derive(Debug)]
struct Benchmark(Child);

impl Benchmark {
    fn start(port: u16, clients: usize) -> io::Result<Self> {
        let child = Command::new("redis-benchmark")
            .args(["-h", "127.0.0.1", "-p", &port.to_string()])
            .args(["-c", &clients.to_string()])
            // More requests than any run has time for.
            .args(["-n", "2000000000", "-q"])
            // A read leaves the list as it is, so every hold has the same work to do.
            .args(["LRANGE", LIST, "0", "-1"])
            .stdin(Stdio::null())
            .stdout(Stdio::null())
            .spawn();
        child.map(Self).map_err(|error| {
            let reason = match error.kind() {
                ErrorKind::NotFound => {
                    "install it, on Debian with `apt install redis-tools`".into()
                }
                _ => error.to_string(),
            };
            let message = format!("cannot start redis-benchmark: {reason}");
            io::Error::new(error.kind(), message)
        })
    }

    fn check_running(&mut self) -> io::Result<()> {
        match self.0.try_wait()? {
            None => Ok(()),
            Some(status) => Err(io::Error::other(format!(
                "redis-benchmark ended early ({status})"
            ))),
        }
    }
}

impl Drop for Benchmark {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}
