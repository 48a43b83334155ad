//! How often the app is asked, and on how many connections.

use std::{
    io::{BufRead, BufReader, Write},
    net::TcpStream,
    sync::{
        RwLock,
        atomic::{AtomicUsize, Ordering::SeqCst},
    },
};

use super::*;

fn answer_and_keep_open(socket: &mut BufReader<TcpStream>) {
    write!(socket.get_mut(), "HTTP/1.1 200 OK\r\nContent-Length: {}\r\n\r\n{}", ann().len(), ann()).unwrap();
}

/// False once the connection has been closed.
fn next_request_comes(socket: &mut BufReader<TcpStream>) -> bool {
    socket.lines().map_while(Result::ok).any(|line| line.is_empty())
}

/// An app that knows `sid=value`, and holds back its answer to any other cookie while `gate` is locked.
fn app_behind(gate: &Arc<RwLock<()>>, waiting: &Arc<AtomicUsize>) -> Stub {
    let (gate, waiting) = (gate.clone(), waiting.clone());
    Stub::replying(move |request| {
        if request.headers.get("cookie").unwrap() == "sid=value" {
            return (200, ann());
        }
        waiting.fetch_add(1, SeqCst);
        drop(gate.read());
        (401, String::new())
    })
}

/// Sends a check, and does not wait for its reply.
fn start_check(sidecar: &Sidecar, value: &str) -> BufReader<Box<dyn Socket>> {
    let mut socket = connect(&sidecar.address).unwrap();
    socket.get_mut().write_all(&sidecar.verify().header("Cookie", format!("sid={value}")).bytes()).unwrap();
    socket
}

#[test]
fn requests_for_one_credential_share_a_question_and_its_answer_is_kept() {
    let (gate, waiting) = Default::default();
    let app = app_behind(&gate, &waiting);
    let site = without_database(&url_source("shop", &app.address, &format!("{COOKIE}\nmax_staleness = '1h'")));
    let sidecar = site.serve();
    let closed = gate.write().unwrap();
    let checks: Vec<_> = (0..20).map(|_| start_check(&sidecar, "unknown")).collect();
    wait_until("the question", || waiting.load(SeqCst) > 0);
    drop(closed);
    for mut check in checks {
        Reply::read(&mut check, false).unwrap().refuses(401, "Unauthorized");
    }
    for _ in 0..3 {
        signed_in(&sidecar).allows(ANN);
    }
    assert_eq!(app.received().len(), 2);
}

#[test]
fn a_flood_of_unknown_cookies_neither_floods_the_app_nor_starves_a_known_user() {
    let (gate, waiting) = Default::default();
    let app = app_behind(&gate, &waiting);
    let site = without_database(&url_source("shop", &app.address, COOKIE));
    let sidecar = site.serve();
    signed_in(&sidecar).allows(ANN);

    let closed = gate.write().unwrap();
    let started = std::time::Instant::now();
    let first: Vec<_> = (0..8).map(|number| start_check(&sidecar, &format!("first-{number}"))).collect();
    wait_until("the app to be busy", || waiting.load(SeqCst) == 8);
    // A client that hangs up frees no turn.
    drop(first);
    let flood: Vec<_> = (0..300).map(|number| start_check(&sidecar, &format!("flood-{number}"))).collect();
    sidecar.wait_for_log("too many credentials are waiting");
    for _ in 0..5 {
        signed_in(&sidecar).allows(ANN);
    }
    // A question is given up after two seconds, and then the next has its turn.
    let asked = waiting.load(SeqCst);
    assert!(asked <= 8 * (1 + started.elapsed().as_secs() as usize / 2), "{asked}");
    drop(closed);
    for mut check in flood {
        assert!(matches!(Reply::read(&mut check, false).unwrap().status, 401 | 503));
    }
    with_cookie(&sidecar, "sid", "afterwards").refuses(401, "Unauthorized");
}

#[test]
fn connections_are_kept_alive() {
    let app = Stub::start(|_, socket| {
        answer_and_keep_open(socket);
        while next_request_comes(socket) {
            answer_and_keep_open(socket);
        }
    });
    let site = without_database(&url_source("shop", &app.address, COOKIE));
    let sidecar = site.serve();
    for _ in 0..30 {
        signed_in(&sidecar).allows(ANN);
    }
    let connections = app.received().len();
    assert!(connections <= 3, "{connections}");
}

#[test]
fn a_kept_connection_that_the_app_closes_costs_no_request() {
    let dropped = Arc::new(AtomicUsize::new(0));
    let counter = dropped.clone();
    let app = Stub::start(move |_, socket| {
        answer_and_keep_open(socket);
        counter.fetch_add(next_request_comes(socket).into(), SeqCst);
    });
    let site = without_database(&url_source("shop", &app.address, COOKIE));
    let sidecar = site.serve();
    for _ in 0..10 {
        signed_in(&sidecar).allows(ANN);
    }
    assert!(dropped.load(SeqCst) > 0);
}
