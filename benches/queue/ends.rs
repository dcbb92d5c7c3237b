//! The contenders, behind one interface.

use waitline::queue::{Builder, Consumer, Producer, WorkQueue};

/// Each producer's buffer. A channel gets the same total.
pub(crate) const BUFFERS: usize = 256;

pub(crate) trait Sender: Send + 'static {
    fn put(&mut self, item: u64) -> impl Future<Output = ()> + Send;
}

pub(crate) trait Receiver: Send + 'static {
    fn get(&mut self) -> impl Future<Output = Option<u64>> + Send;
}

macro_rules! sender {
    ($sender:ty, $send:ident) => {
        impl Sender for $sender {
            async fn put(&mut self, item: u64) {
                let sent = <$sender>::$send(self, item).await;
                assert!(sent.is_ok(), "the consumers outlive the producers");
            }
        }
    };
}

macro_rules! receiver {
    ($receiver:ty, $recv:ident $(, $ok:ident)?) => {
        impl Receiver for $receiver {
            async fn get(&mut self) -> Option<u64> {
                self.$recv().await$(.$ok())?
            }
        }
    };
}

type Array = crossfire::mpmc::Array<u64>;

sender!(Producer<u64>, send);
sender!(waitline::queue::Sender<u64>, send);
receiver!(Consumer<u64>, recv);
sender!(kanal::AsyncSender<u64>, send);
receiver!(kanal::AsyncReceiver<u64>, recv, ok);
sender!(flume::Sender<u64>, send_async);
receiver!(flume::Receiver<u64>, recv_async, ok);
sender!(async_channel::Sender<u64>, send);
receiver!(async_channel::Receiver<u64>, recv, ok);
receiver!(crossfire::MAsyncRx<Array>, recv, ok);

impl Sender for crossfire::MAsyncTx<Array> {
    async fn put(&mut self, item: u64) {
        let sent = self.send(item).await;
        assert!(sent.is_ok(), "the consumers outlive the producers");
    }
}

/// What is done with the ends, whatever their types.
pub(crate) trait Load {
    type Outcome;

    fn run(self, senders: Vec<impl Sender>, receivers: Vec<impl Receiver>) -> Self::Outcome;
}

#[derive(Clone, Copy)]
pub(crate) enum Contender {
    SharedMemory {
        batch: usize,
    },
    Channels {
        batch: usize,
    },
    /// Clones of one `Sender`.
    OneSender,
    Crossfire,
    Kanal,
    Flume,
    AsyncChannel,
}

pub(crate) fn builder(batch: usize) -> Builder<u64> {
    WorkQueue::builder().buffers(BUFFERS).batch(batch)
}

pub(crate) fn join(
    builder: Builder<u64>,
    producers: usize,
    consumers: usize,
) -> (Vec<Producer<u64>>, Vec<Consumer<u64>>) {
    let queue = builder.build().expect("valid settings");
    let producers = (0..producers).map(|_| queue.producer()).collect();
    (
        producers,
        (0..consumers).map(|_| queue.consumer()).collect(),
    )
}

impl Contender {
    /// Call it inside a runtime.
    pub(crate) fn run<L: Load>(self, producers: usize, consumers: usize, load: L) -> L::Outcome {
        let capacity = producers * BUFFERS;
        macro_rules! cloned {
            ($ends:expr) => {{
                let (sender, receiver) = $ends;
                load.run(vec![sender; producers], vec![receiver; consumers])
            }};
        }
        match self {
            Self::SharedMemory { batch } => {
                let (senders, receivers) = join(builder(batch), producers, consumers);
                load.run(senders, receivers)
            }
            Self::Channels { batch } => {
                let (senders, receivers) =
                    join(builder(batch).over_channels(), producers, consumers);
                load.run(senders, receivers)
            }
            Self::OneSender => {
                let (mut only, receivers) = join(builder(1).buffers(capacity), 1, consumers);
                load.run(vec![only.remove(0).into_sender(); producers], receivers)
            }
            Self::Crossfire => cloned!(crossfire::mpmc::bounded_async(capacity)),
            Self::Kanal => cloned!(kanal::bounded_async(capacity)),
            Self::Flume => cloned!(flume::bounded(capacity)),
            Self::AsyncChannel => cloned!(async_channel::bounded(capacity)),
        }
    }
}
