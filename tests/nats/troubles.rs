//! Servers that refuse, change their minds or are far away. Each cause is named.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::thread;
use std::time::{SystemTime, UNIX_EPOCH};

use data_encoding::BASE64URL_NOPAD;
use nkeys::KeyPair;
use serde_json::{Value, json};
use waitline::queue::nats::{ConnectionState, Server, WorkQueue};

use crate::connecting::make_certificate;
use crate::process::{Process, assert_all_printed, consume, lines, produce};
use crate::server::{NatsServer, wait_until};
use crate::{MS, soon, until};

fn with_rights(permissions: &str) -> String {
    let ann = format!("{{user: ann, password: pw, permissions: {{{permissions}}}}}");
    format!("authorization {{ users: [{ann}, {{user: bob, password: pw}}] }}")
}

fn as_user(name: &str, server: &NatsServer) -> String {
    server.url().replace("://", &format!("://{name}:pw@"))
}

#[track_caller]
fn wait_for_complaint(process: &Process, words: &str) {
    wait_until(words, || process.errors().to_lowercase().contains(words));
}

#[test]
fn connecting_checks_each_right_and_names_the_one_that_is_missing() {
    thread::scope(|scope| {
        for verb in ["publish", "subscribe"] {
            for subject in ["producers", "stocked", "waiting", "*.in"] {
                scope.spawn(move || {
                    let rights =
                        with_rights(&format!("{verb}: {{deny: \"waitline.q.{subject}\"}}"));
                    let server = NatsServer::with_config(&rights);
                    let mut consumer = consume(&as_user("ann", &server), "");
                    consumer.exits_with(1);
                    let named = format!("waitline.q.{}", subject.replace('*', "ID"));
                    assert!(consumer.errors().contains(&named), "{}", consumer.errors());
                });
            }
        }
    });
}

#[test]
fn a_limit_of_the_server_is_named() {
    let server = NatsServer::with_config("max_subscriptions: 2");
    let mut consumer = consume(&server.url(), "");
    consumer.exits_with(1);
    assert!(
        consumer.errors().contains("maximum subscriptions"),
        "{}",
        consumer.errors()
    );
}

#[test]
fn rights_that_are_revoked_are_named_once_and_work_goes_on_when_they_return() {
    for verb in ["publish", "subscribe"] {
        let mut server = NatsServer::with_config(&with_rights(""));
        let consumer = consume(&as_user("ann", &server), "");
        produce(&as_user("bob", &server), "").fed("0").exits_with(0);
        server.reload(&with_rights(&format!("{verb}: {{deny: \"waitline.>\"}}")));
        wait_for_complaint(&consumer, "permissions violation");
        let mut producer = produce(&as_user("bob", &server), "--lease 1s").fed("1");
        server.reload(&with_rights(""));
        producer.exits_with(0);
        let errors = consumer.errors();
        let violations = || errors.lines().filter(|line| line.contains("Violation"));
        assert!(violations().all(|line| violations().filter(|&it| it == line).count() == 1));
    }
}

#[tokio::test]
async fn a_changed_token_shows_in_the_connection_and_on_standard_error() {
    let mut server = NatsServer::with_config("authorization { token: first }");
    let builder = WorkQueue::raw_builder("q");
    let queue = builder
        .connect(Server::new(server.url()).token("first"))
        .await
        .unwrap();
    let healthy = queue.connection();
    assert_eq!(
        (healthy.state, healthy.last_error()),
        (ConnectionState::Connected, None)
    );
    let consumer = consume(&server.url(), "--token first");
    produce(&server.url(), "--token first")
        .fed("0")
        .exits_with(0);

    server.reload("authorization { token: second }");
    until(|| queue.connection().error_count > 3).await;
    let refused = queue.connection();
    assert_eq!(refused.state, ConnectionState::Reconnecting);
    assert!(
        refused
            .last_error()
            .unwrap()
            .contains("authorization violation"),
        "{refused:?}"
    );
    wait_for_complaint(&consumer, "cannot reconnect");
    server.reload("authorization { token: first }");
    until(|| queue.is_connected()).await;
    assert_eq!(consumer.errors().matches("cannot reconnect").count(), 1);
}

#[test]
fn a_line_that_no_longer_fits_a_lowered_max_payload_is_returned_with_that_cause() {
    let mut server = NatsServer::start();
    let long = lines(1..2, 5_000);
    let input = [lines(0..1, 0), long.clone(), lines(2..3, 0)].concat();
    let mut producer = produce(&server.url(), "").fed(input);
    consume(&server.url(), "--count 1 --batch 1").exits_with(0);
    server.reload("max_payload: 2048");
    let consumer = consume(&server.url(), "");
    producer.exits_with(2);
    assert!(producer.output() == long && producer.errors().contains("max_payload"));
    assert_all_printed(&[&consumer], 2..3);
}

fn jwt(issuer: &KeyPair, subject: &KeyPair, expires: u64, nats: &Value) -> String {
    let encode = |value: Value| BASE64URL_NOPAD.encode(value.to_string().as_bytes());
    let (iss, sub) = (issuer.public_key(), subject.public_key());
    let claims =
        json!({"jti": "test", "iat": 1, "iss": iss, "sub": sub, "exp": expires, "nats": nats});
    let signed = [json!({"typ": "JWT", "alg": "ed25519-nkey"}), claims]
        .map(encode)
        .join(".");
    let signature = issuer.sign(signed.as_bytes()).unwrap();
    format!("{signed}.{}", BASE64URL_NOPAD.encode(&signature))
}

#[test]
fn a_credentials_file_is_read_again_when_its_jwt_has_expired() {
    let (operator, account, user) = (
        KeyPair::new_operator(),
        KeyPair::new_account(),
        KeyPair::new_user(),
    );
    let limits = json!({"subs": -1, "data": -1, "payload": -1, "conn": -1, "wildcards": true});
    let server = NatsServer::with_config(&format!(
        "operator: {}\nresolver: MEMORY\nresolver_preload: {{ {}: {} }}",
        jwt(
            &operator,
            &operator,
            0,
            &json!({"type": "operator", "version": 2})
        ),
        account.public_key(),
        jwt(
            &operator,
            &account,
            0,
            &json!({"type": "account", "version": 2, "limits": limits})
        ),
    ));
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("user.creds");
    let issue = |seconds: u64| {
        let now = SystemTime::now()
            .duration_since(UNIX_EPOCH)
            .unwrap()
            .as_secs();
        let claims = json!({"type": "user", "version": 2, "subs": -1, "data": -1, "payload": -1});
        let block =
            |kind, text| format!("-----BEGIN {kind}-----\n{text}\n------END {kind}------\n");
        let file = block(
            "NATS USER JWT",
            jwt(&account, &user, now + seconds, &claims),
        ) + &block("USER NKEY SEED", user.seed().unwrap());
        std::fs::write(&path, file).unwrap();
    };
    let flags = format!("--creds {}", path.display());
    issue(6);
    let consumer = consume(&server.url(), &flags);
    produce(&server.url(), &flags).fed("0").exits_with(0);
    issue(3_600);
    wait_for_complaint(&consumer, "expired");
    produce(&server.url(), &flags).fed("1").exits_with(0);
    assert_all_printed(&[&consumer], 0..2);
}

#[test]
fn a_tls_cluster_is_failed_over_with_every_url_and_one_alone_is_warned_of() {
    let folder = tempfile::tempdir().unwrap();
    make_certificate(folder.path(), "server");
    let [certificate, key] = ["server.pem", "server.key"].map(|name| folder.path().join(name));
    let tls = format!("tls {{ cert_file: {certificate:?}, key_file: {key:?}, timeout: 20 }}");
    let mut nodes = NatsServer::cluster_with(&tls);
    let flags = format!("--tls-ca {}", certificate.display());
    let mut alone = consume(&nodes[0].url(), &format!("{flags} --idle 1ms"));
    alone.exits_with(0);
    assert!(
        alone.errors().contains("give every URL"),
        "{}",
        alone.errors()
    );

    let urls = Vec::from_iter(nodes.iter().map(NatsServer::url)).join(",");
    let consumer = consume(&urls, &flags);
    // Only the last node is left by the end.
    for (number, node) in nodes.iter_mut().enumerate() {
        produce(&urls, &flags).fed(number.to_string()).exits_with(0);
        if number < 2 {
            node.process.kill();
        }
    }
    assert_all_printed(&[&consumer], 0..3);
    assert!(!consumer.errors().contains("give every URL"));
}

#[tokio::test]
async fn with_tls_first_the_client_speaks_first_and_in_tls() {
    const HANDSHAKE: u8 = 22;
    let folder = tempfile::tempdir().unwrap();
    make_certificate(folder.path(), "server");
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("nats://{}", listener.local_addr().unwrap());
    let certificate = folder.path().join("server.pem");
    let _consumer = consume(
        &url,
        &format!("--tls-first --tls-ca {}", certificate.display()),
    );
    let (mut stream, _) = soon(listener.accept()).await.unwrap();
    let first = soon(tokio::io::AsyncReadExt::read_u8(&mut stream)).await;
    assert_eq!(first.unwrap(), HANDSHAKE);
}

/// The URL of a way to `server`, for one connection, that carries 100 kB a second each way.
fn slow_link(server: &NatsServer) -> String {
    let (listener, port) = (TcpListener::bind("127.0.0.1:0").unwrap(), server.port);
    let url = format!("nats://{}", listener.local_addr().unwrap());
    let carry = |mut from: TcpStream, mut to: TcpStream| {
        let mut chunk = [0; 5_000];
        while let Ok(count @ 1..) = from.read(&mut chunk)
            && to.write_all(&chunk[..count]).is_ok()
        {
            thread::sleep(MS * count as u32 / 100);
        }
    };
    thread::spawn(move || {
        let (near, _) = listener.accept().unwrap();
        let far = TcpStream::connect(("127.0.0.1", port)).unwrap();
        let back = (far.try_clone().unwrap(), near.try_clone().unwrap());
        thread::spawn(move || carry(back.0, back.1));
        carry(near, far);
    });
    url
}

#[test]
fn a_megabyte_arrives_over_a_slow_link_on_either_side() {
    let servers = [NatsServer::start(), NatsServer::start()];
    let urls = [
        (slow_link(&servers[0]), servers[0].url()),
        (servers[1].url(), slow_link(&servers[1])),
    ];
    let pairs = urls.map(|(from, to)| {
        (
            produce(&from, "").fed(lines(0..1, 1_000_000)),
            consume(&to, ""),
        )
    });
    for (mut producer, consumer) in pairs {
        producer.exits_with(0);
        assert_all_printed(&[&consumer], 0..1);
        assert_eq!(producer.errors() + &consumer.errors(), "");
    }
}

#[test]
fn a_server_that_falls_silent_is_given_up() {
    let mut server = NatsServer::start();
    let consumer = consume(&server.url(), "");
    produce(&server.url(), "").fed("0").exits_with(0);
    server.process.signal("STOP");
    wait_for_complaint(&consumer, "stopped answering");
    server.process.signal("CONT");
    produce(&server.url(), "").fed("1").exits_with(0);
}
