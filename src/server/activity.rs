//! What a connection is doing, marked so cheaply that no request needs a timer of its own.

use std::{
    io,
    pin::Pin,
    sync::{
        Arc,
        atomic::{AtomicU8, AtomicU32, Ordering::Relaxed},
    },
    task::{Context, Poll},
};

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

use super::listener::Stream;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Phase {
    /// Accepted, and silent so far.
    New,
    /// Between requests.
    Idle,
    Reading,
    Answering,
    Writing,
}

const PHASES: [Phase; 5] = [Phase::New, Phase::Idle, Phase::Reading, Phase::Answering, Phase::Writing];

/// Only the connection's own task writes it. The sweep reads it.
#[derive(Default)]
pub(super) struct Activity {
    phase: AtomicU8,
    /// Counts changes of phase, so that the sweep can tell one long wait from many short ones.
    changes: AtomicU32,
}

impl Activity {
    pub fn phase(&self) -> Phase {
        PHASES.get(usize::from(self.phase.load(Relaxed))).copied().unwrap_or(Phase::New)
    }

    pub fn changes(&self) -> u32 {
        self.changes.load(Relaxed)
    }

    pub fn enter(&self, phase: Phase) {
        self.changes.store(self.changes().wrapping_add(1), Relaxed);
        self.phase.store(phase as u8, Relaxed);
    }
}

/// Marks the moment at which a request begins to arrive, and that at which its reply has left.
pub(super) struct WatchedStream {
    pub stream: Box<dyn Stream>,
    pub activity: Arc<Activity>,
}

impl AsyncRead for WatchedStream {
    fn poll_read(mut self: Pin<&mut Self>, cx: &mut Context<'_>, buffer: &mut ReadBuf<'_>) -> Poll<io::Result<()>> {
        let read = Pin::new(&mut self.stream).poll_read(cx, buffer);
        if read.is_ready() && matches!(self.activity.phase(), Phase::Idle | Phase::New) {
            self.activity.enter(Phase::Reading);
        }
        read
    }
}

impl AsyncWrite for WatchedStream {
    fn poll_write(mut self: Pin<&mut Self>, cx: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.stream).poll_write(cx, bytes)
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        // hyper flushes only once it has written all that it holds.
        if self.activity.phase() == Phase::Writing {
            self.activity.enter(Phase::Idle);
        }
        Pin::new(&mut self.stream).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(cx)
    }
}
