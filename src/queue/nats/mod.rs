//! The work queue between machines, over [NATS](https://nats.io).
//!
//! Buffers stay at the producers, and the protocol is that of the [local queue](super). The server
//! only carries messages. Endpoints find each other by the queue's name, and start in any order.
//!
//! ```no_run
//! use waitline::queue::nats::WorkQueue;
//!
//! # #[tokio::main(flavor = "current_thread")]
//! # async fn main() -> Result<(), Box<dyn std::error::Error>> {
//! let queue = WorkQueue::<String>::builder("greetings").connect("nats://127.0.0.1:4222").await?;
//! let mut producer = queue.producer();
//! producer.send("hello".to_owned()).await?;
//!
//! // In this process or another:
//! let mut consumer = queue.consumer();
//! if let Some(greeting) = consumer.recv().await {
//!     println!("{}", *greeting);
//!     greeting.ack();
//! }
//!
//! producer.close().await?;
//! # Ok(())
//! # }
//! ```
//!
//! - Delivery is **at least once**. A producer keeps each item until it is acknowledged, and offers
//!   it again when its [lease](Builder::lease) runs out. [`Delivery::id`] tells duplicates apart.
//! - An item that fails [too often](Builder::max_attempts) is handed back to the producer's caller,
//!   with the consumer's [reason](Lease::fail).
//! - Nothing is stored anywhere else, so **a producer that crashes loses its own buffer**, along
//!   with any item that it would have had to offer again.

mod builder;
mod codec;
mod connection;
mod consumer;
mod credentials;
mod delivery;
mod endpoint;
mod error;
mod link;
mod meter;
mod node;
mod producer;
mod rights;
mod server;
mod subjects;
mod watchdog;
mod wire;
mod work_queue;

/// The client library that [`Builder::attach`] takes a connection from.
pub use async_nats;
pub use bytes::Bytes;

#[doc(hidden)]
pub use self::wire::fuzz_wire;
pub use self::{
    builder::Builder,
    connection::{Connection, ConnectionState},
    consumer::Consumer,
    delivery::{Delivery, ItemId, Lease},
    error::{Cause, CloseError, ConnectError, SendError, SendErrorKind, Undelivered},
    producer::{Permit, Producer},
    server::Server,
    work_queue::WorkQueue,
};
