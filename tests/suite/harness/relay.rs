//! A link to Postgres that can hang, as one does when a cable is pulled: nothing passes, and nothing closes.

use std::{
    io::{Read, Write},
    net::{Shutdown, TcpListener, TcpStream},
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicU32, Ordering::SeqCst},
    },
};

pub struct Relay {
    /// The database's URL, by way of the relay.
    pub url: String,
    address: String,
    state: Arc<State>,
}

#[derive(Default)]
struct State {
    /// Odd while it hangs. A connection works only in the even era in which it was made.
    era: AtomicU32,
    stopped: AtomicBool,
}

impl Relay {
    pub fn to(url: &str) -> Self {
        let target = url.split(['@', '/']).nth(3).unwrap().to_owned();
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let address = listener.local_addr().unwrap().to_string();
        let relay = Self { url: url.replace(&target, &address), address, state: Arc::default() };
        let state = relay.state.clone();
        std::thread::spawn(move || {
            for client in listener.incoming().flatten().take_while(|_| !state.stopped.load(SeqCst)) {
                let Ok(server) = TcpStream::connect(&target) else { continue };
                let era = state.era.load(SeqCst) & !1;
                for (from, to) in [(client.try_clone().unwrap(), server.try_clone().unwrap()), (server, client)] {
                    let state = state.clone();
                    std::thread::spawn(move || pass(from, to, || state.era.load(SeqCst) == era));
                }
            }
        });
        relay
    }

    pub fn hang(&self) {
        self.state.era.fetch_or(1, SeqCst);
    }

    /// New connections work again. Those from before stay silent for good.
    pub fn restore(&self) {
        self.state.era.fetch_add(1, SeqCst);
    }
}

fn pass(mut from: TcpStream, mut to: TcpStream, works: impl Fn() -> bool) {
    let _only_slower = to.set_nodelay(true);
    let mut buffer = [0; 8192];
    while let Ok(length @ 1..) = from.read(&mut buffer) {
        if works() && to.write_all(&buffer[..length]).is_err() {
            break;
        }
    }
    if works() {
        let _already_gone = to.shutdown(Shutdown::Both);
    }
}

impl Drop for Relay {
    fn drop(&mut self) {
        self.state.stopped.store(true, SeqCst);
        let _wakes_the_listener = TcpStream::connect(&self.address);
    }
}
