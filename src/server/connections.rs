//! Accepting connections, bounding them in number and time, and ending them gently.
//!
//! hyper's own time-out cannot tell a slow header from an idle keep-alive connection. Here each
//! connection only marks what it is doing, and one sweep a second closes those that overstay.

use std::{
    convert::Infallible,
    io,
    net::IpAddr,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    task::Poll,
    time::{Duration, Instant},
};

use http_body_util::Full;
use hyper::{server::conn::http1, service::service_fn};
use hyper_util::rt::TokioIo;
use tokio::{
    io::AsyncWriteExt,
    sync::{OwnedSemaphorePermit, Semaphore, oneshot},
    task::JoinHandle,
    time::{MissedTickBehavior, sleep, timeout},
};

use super::{
    activity::{Activity, Phase, WatchedStream},
    listener::{Listener, Stream},
    routes,
    state::Server,
};

const MAX_HEAD_BYTES: usize = 128 * 1024;
const MAX_HEADERS: usize = 256;
/// For requests in flight at SIGTERM. Docker allows ten seconds for everything.
const DRAIN: Duration = Duration::from_secs(5);
/// What a client may keep us waiting while others have no room.
const CROWDED: Duration = Duration::from_secs(2);

struct Open {
    task: JoinHandle<()>,
    activity: Arc<Activity>,
    /// The count of changes at the last sweep, and when a sweep first saw that count.
    changes_seen: u32,
    since: Instant,
}

pub(super) struct Connections {
    server: Arc<Server>,
    open: Vec<Open>,
    free_slots: Arc<Semaphore>,
    closing: Arc<AtomicBool>,
}

impl Connections {
    pub fn new(server: Arc<Server>) -> Self {
        let free_slots = Arc::new(Semaphore::new(server.app().gate.config.server.max_connections.get() as usize));
        Self { server, open: Vec::new(), free_slots, closing: Arc::default() }
    }

    /// Serves until the sender of `stop` is dropped, and then lets the requests in flight finish.
    pub async fn serve(mut self, listener: Listener, mut stop: oneshot::Receiver<()>) {
        let mut sweeps = tokio::time::interval(Duration::from_secs(1));
        sweeps.set_missed_tick_behavior(MissedTickBehavior::Delay);
        let mut failure: Option<io::Error> = None;
        loop {
            let free_slots = self.free_slots.clone();
            let accept = async { (free_slots.acquire_owned().await, listener.accept().await) };
            tokio::select! {
                _ = &mut stop => break,
                _ = sweeps.tick(), if !self.open.is_empty() || failure.is_some() => self.sweep(failure.take()),
                (Ok(permit), accepted) = accept => match accepted {
                    Ok((stream, peer)) => self.start(stream, peer, permit),
                    // Most likely out of file descriptors, until some connection ends.
                    Err(error) => {
                        failure = Some(error);
                        sleep(Duration::from_millis(20)).await;
                    }
                },
            }
        }

        self.closing.store(true, Relaxed);
        let end = Instant::now() + DRAIN;
        // Those that the kernel has already accepted would be reset.
        while let Ok(permit) = self.free_slots.clone().try_acquire_owned()
            && let Some(Ok((stream, peer))) = futures_util::FutureExt::now_or_never(listener.accept())
        {
            self.start(stream, peer, permit);
        }
        drop(listener);
        while !self.open.is_empty() {
            sleep(Duration::from_millis(50)).await;
            self.close_where(|phase, _| matches!(phase, Phase::Idle | Phase::New) || Instant::now() > end);
        }
    }

    fn sweep(&mut self, failure: Option<io::Error>) {
        let is_full = self.free_slots.available_permits() == 0;
        match &failure {
            Some(error) => tracing::warn!("cannot accept a connection: {error}"),
            None if is_full => tracing::warn!("server.max_connections is reached: further connections wait"),
            None => {}
        }
        let app = self.server.app();
        let settings = &app.gate.config.server;
        let most = if is_full || failure.is_some() { CROWDED } else { Duration::MAX };
        self.close_where(|phase, age| match phase {
            Phase::Idle => age >= settings.idle_timeout.min(most),
            // Each route bounds its own waits, for a database or a body.
            Phase::Answering => false,
            Phase::New | Phase::Reading | Phase::Writing => age >= settings.header_timeout.min(most),
        });
    }

    fn close_where(&mut self, overstays: impl Fn(Phase, Duration) -> bool) {
        let now = Instant::now();
        self.open.retain_mut(|open| {
            let phase = open.activity.phase();
            let changes = open.activity.changes();
            if changes != open.changes_seen {
                open.changes_seen = changes;
                open.since = now;
            }
            let close = overstays(phase, now - open.since);
            if close {
                open.task.abort();
            }
            !close && !open.task.is_finished()
        });
    }

    fn start(&mut self, stream: Box<dyn Stream>, peer: IpAddr, permit: OwnedSemaphorePermit) {
        let activity = Arc::new(Activity::default());
        let stream = WatchedStream { stream, activity: activity.clone() };
        let server = self.server.clone();
        let closing = self.closing.clone();
        let task = tokio::spawn(async move {
            serve_connection(stream, peer, &server, &closing).await;
            drop(permit);
        });
        // A finished task keeps its memory for as long as we hold its handle.
        if self.open.len() == self.open.capacity() {
            self.open.retain(|open| !open.task.is_finished());
        }
        self.open.push(Open { task, activity, changes_seen: 0, since: Instant::now() });
    }
}

async fn serve_connection(mut stream: WatchedStream, peer: IpAddr, server: &Server, closing: &AtomicBool) {
    let activity = &*stream.activity.clone();
    let service = service_fn(|request| async move {
        activity.enter(Phase::Answering);
        yield_to_others().await;
        let mut response = routes::answer(server, request, peer).await;
        yield_to_others().await;
        if closing.load(Relaxed) {
            response.headers_mut().insert(http::header::CONNECTION, http::HeaderValue::from_static("close"));
        }
        activity.enter(Phase::Writing);
        Ok::<_, Infallible>(response.map(Full::new))
    });
    let mut http = http1::Builder::new();
    http.half_close(true).writev(false).max_header_size(MAX_HEAD_BYTES).max_headers(MAX_HEADERS);
    if let Err(error) = http.serve_connection(TokioIo::new(&mut stream), service).await
        && error.is_parse()
    {
        server.log.malformed(peer, &error);
    }
    // Closing with bytes unread would reset the connection, and could destroy our reply on its way.
    let mut stream = stream.stream;
    let linger = async {
        stream.shutdown().await?;
        tokio::io::copy(&mut stream, &mut tokio::io::sink()).await
    };
    let _gone = timeout(Duration::from_secs(1), Box::pin(linger)).await;
}

/// Goes to the back of the queue. Under load all connections then read, all decide and all write in
/// turn, so each stage finds its code in the CPU's caches. `yield_now` would add a system call.
fn yield_to_others() -> impl Future<Output = ()> {
    let mut has_waited = false;
    std::future::poll_fn(move |cx| {
        if has_waited {
            return Poll::Ready(());
        }
        has_waited = true;
        cx.waker().wake_by_ref();
        Poll::Pending
    })
}
