//! Names, credentials, TLS and servers that are not there.

use std::fmt::{Debug, Write};
use std::path::Path;
use std::process::Command;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use tracing::field::Field;
use waitline::queue::nats::{ConnectError, Server, WorkQueue};

use crate::listener::Listener;
use crate::server::{NatsServer, closed_port};
use crate::soon;

const SECRET: &str = "hunter2";

/// Connects, and passes one item.
async fn use_queue(server: impl Into<Server>) -> Result<(), ConnectError> {
    let queue = soon(WorkQueue::builder("q").connect(server)).await?;
    let (mut producer, mut consumer) = (queue.producer(), queue.consumer());
    producer.send(7_u8).await.unwrap();
    soon(consumer.recv()).await.unwrap().ack();
    soon(producer.close()).await.unwrap();
    Ok(())
}

async fn refusal(server: impl Into<Server>) -> String {
    let server = server.into();
    let error = use_queue(server.clone()).await.unwrap_err();
    let shown = format!("{error} {error:?} {server:?}");
    assert!(!shown.contains(SECRET), "{shown}");
    error.to_string()
}

fn with_login(url: &str, login: &str) -> String {
    url.replace("://", &format!("://{login}@"))
}

#[tokio::test]
async fn names_and_settings_are_checked_before_connecting() {
    let (_port, url) = closed_port();
    let long = "a".repeat(129);
    for name in ["", "a.b", "*", ">", "a b", "a\r\nPING", "é", &long] {
        let refused = WorkQueue::raw_builder(name).connect(&url).await;
        assert!(matches!(refused, Err(ConnectError::InvalidName)), "{name}");
    }
    let builder = || WorkQueue::raw_builder("q");
    for (builder, cause) in [
        (builder().buffers(0), "buffers must be at least 1"),
        (builder().batch(0), "batch must be at least 1"),
        (builder().max_hops(10_001), "max_hops must be at most 10000"),
        (builder().max_attempts(0), "max_attempts must be at least 1"),
        (builder().lease(Duration::ZERO), "the lease must be"),
        (builder().lease(Duration::MAX), "the lease must be"),
    ] {
        let error = builder.connect(&url).await.unwrap_err().to_string();
        assert!(error.starts_with(cause), "{error}");
    }
}

#[tokio::test]
async fn a_closed_port_and_a_silent_one_give_errors_that_name_them() {
    let (_port, closed) = closed_port();
    let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let silent = format!("nats://{}", listener.local_addr().unwrap());
    for (url, cause) in [(closed, "refused"), (silent, "timed out")] {
        let error = refusal(with_login(&url, SECRET)).await;
        assert!(
            error.contains(&url[7..]) && error.contains(cause),
            "{error}"
        );
    }
}

#[tokio::test]
async fn a_bad_url_is_refused_without_being_repeated() {
    let (_port, url) = closed_port();
    let host = &url[7..];
    for url in [
        String::new(),
        format!("http://{SECRET}@{host}"),
        format!("nats://user:{SECRET}@{host}x"),
        format!("nats://{host}/{SECRET}@{host}"),
        format!("nats://{host}#{SECRET}@{host}"),
        format!("nats://{host},{SECRET}@{host}"),
        format!("nats://a@{host},nats://{SECRET}@{host}"),
    ] {
        let error = refusal(&url).await;
        assert!(error.starts_with("the server's URL is invalid"), "{url}");
    }
}

/// Writes down every field of every event, from this library and from the client.
fn logger(log: Arc<Mutex<String>>) -> impl tracing::Subscriber {
    Listener(move |event: &tracing::Event<'_>| {
        let mut log = log.lock().unwrap();
        event.record(&mut |_: &Field, value: &dyn Debug| write!(log, "{value:?} ").unwrap());
    })
}

#[tokio::test]
async fn tokens_and_passwords_are_passed_on_and_never_logged() {
    let log = Arc::default();
    tracing::subscriber::set_global_default(logger(Arc::clone(&log))).unwrap();

    let server = NatsServer::with_config(&format!("authorization {{ token: {SECRET} }}"));
    let url = server.url();
    use_queue(Server::new(&url).token(SECRET)).await.unwrap();
    use_queue(with_login(&url, SECRET)).await.unwrap();
    assert!(refusal(&url).await.contains("refused authorization"));
    let wrong = Server::new(&url).token(format!("{SECRET}x"));
    assert!(refusal(wrong).await.contains("refused authorization"));

    let password = format!("{SECRET}/@,");
    let config = format!("authorization {{ user: ann, password: \"{password}\" }}");
    let server = NatsServer::with_config(&config);
    let (_port, closed) = closed_port();
    let login = format!("ann:{SECRET}%2F%40%2C");
    let both = [closed, server.url()].map(|url| with_login(&url, &login));
    use_queue(both.join(",")).await.unwrap();
    let given = Server::new(server.url()).user_and_password("ann", password);
    use_queue(given).await.unwrap();
    refusal(&both[0]).await;

    assert!(waitline::meter::flush_events(Duration::from_secs(60)));
    let log = log.lock().unwrap().clone();
    assert!(log.contains("CONNECT") && !log.contains(SECRET));
}

#[tokio::test]
async fn nkeys_and_credentials_files_are_passed_on() {
    // Made from 32 bytes of zero, for this test alone.
    const SEED: &str = "SUAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAEQ";
    const USER: &str = "UA5WUJ54Z23KILLCUOUNAKTPBVZWKMQVO4O6EQ5GHLAERIMLLHNCTYM5";
    let server = NatsServer::with_config(&format!("authorization {{ users: [{{nkey: {USER}}}] }}"));
    let at_server = || Server::new(server.url());
    use_queue(at_server().nkey(SEED)).await.unwrap();
    assert!(refusal(at_server().nkey(SECRET)).await.contains("refused"));

    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("user.creds");
    let from_file = || at_server().credentials_file(&path);
    assert!(refusal(from_file()).await.contains("user.creds"));
    std::fs::write(&path, SECRET).unwrap();
    assert!(refusal(from_file()).await.contains("JWT and NKey seed"));
    // This server knows no issuer of JWTs, so a file that is read gets as far as its refusal.
    let block = |kind, text| format!("-----BEGIN {kind}-----\n{text}\n------END {kind}------\n");
    let file = block("NATS USER JWT", SECRET) + &block("USER NKEY SEED", SEED);
    std::fs::write(&path, file).unwrap();
    assert!(refusal(from_file()).await.contains("refused authorization"));
}

#[tokio::test]
async fn subjects_that_the_user_may_not_use_give_an_error() {
    let user = "{user: ann, password: pw, permissions: {subscribe: {deny: \"waitline.>\"}}}";
    let server = NatsServer::with_config(&format!("authorization {{ users: [{user}] }}"));
    let error = refusal(with_login(&server.url(), "ann:pw")).await;
    assert!(error.ends_with("subscribe to waitline.q.>"), "{error}");
}

/// Makes `NAME.pem` and `NAME.key`, signed by itself, for 127.0.0.1.
pub(crate) fn make_certificate(folder: &Path, name: &str) {
    let arguments = format!(
        "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 2 \
         -subj /CN={name} -addext subjectAltName=IP:127.0.0.1 \
         -addext basicConstraints=critical,CA:FALSE -keyout {name}.key -out {name}.pem"
    );
    let mut openssl = Command::new("openssl");
    let made = openssl
        .args(arguments.split(' '))
        .current_dir(folder)
        .output();
    let made = made.expect("the `openssl` command is needed; Debian has it in openssl");
    assert!(made.status.success(), "{made:?}");
}

#[tokio::test]
async fn tls_is_verified_both_ways_and_never_dropped() {
    let folder = tempfile::tempdir().unwrap();
    for name in ["server", "client"] {
        make_certificate(folder.path(), name);
    }
    let file = |name: &str| folder.path().join(name);
    let server = NatsServer::with_config(&format!(
        "tls {{ cert_file: {:?}, key_file: {:?}, ca_file: {:?}, verify: true, timeout: 20 }}",
        file("server.pem"),
        file("server.key"),
        file("client.pem"),
    ));
    let trusting = |name| Server::new(server.url()).root_certificates(file(name));
    let certified =
        |name| trusting(name).client_certificate(file("client.pem"), file("client.key"));
    use_queue(certified("server.pem")).await.unwrap();
    assert!(
        refusal(certified("client.pem"))
            .await
            .contains("certificate")
    );
    refusal(trusting("server.pem")).await;
    assert!(
        refusal(trusting("missing.pem"))
            .await
            .contains("missing.pem")
    );

    let plain = NatsServer::start();
    refusal(plain.url().replace("nats:", "tls:")).await;
}
