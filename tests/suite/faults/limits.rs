//! Clients that send too much, too little or too slowly.

use std::{
    io::{ErrorKind, Read, Write},
    net::TcpStream,
    thread::sleep,
    time::Duration,
};

use crate::harness::{sample::*, *};

fn serving(settings: &str) -> (Site, Sidecar) {
    let site = site(Db::Sqlite, &format!("[server]\n{settings}"));
    let sidecar = site.serve();
    (site, sidecar)
}

#[track_caller]
fn gets_closed(socket: &mut impl Read) {
    let end = socket.read_to_end(&mut Vec::new());
    assert!(end.is_ok() || end.is_err_and(|error| error.kind() == ErrorKind::ConnectionReset));
}

#[test]
fn headers_pass_up_to_the_limits_and_get_431_past_them() {
    let (_site, sidecar) = serving("");
    let padded = |count: usize, size: usize| {
        let pad = |request: Request, number| request.header(&format!("X-Pad-{number}"), "x".repeat(size));
        (0..count).fold(sidecar.verify().bearer(ANN_TOKEN), pad).send()
    };
    // Host and Authorization make it 256.
    padded(254, 480).allows(ANN);
    padded(1, 127 * 1024).allows(ANN);
    assert_eq!(padded(255, 1).status, 431);
    for size in [129 * 1024, 200 * 1024, 4 << 20] {
        assert_eq!(padded(1, size).status, 431, "{size}");
    }
    sidecar.wait_for_log("too large");
}

#[test]
fn what_is_not_http_gets_400_and_harms_nobody() {
    let (_site, sidecar) = serving("");
    for bytes in [&b"\x16\x03\x01\x02\x00\r\n\r\n"[..], b"GET /verify HTTP/1.1\r\nno colon\r\n\r\n"] {
        let mut socket = connect(&sidecar.address).unwrap();
        socket.get_mut().write_all(bytes).unwrap();
        assert_eq!(Reply::read(&mut socket, false).unwrap().status, 400);
    }
    sidecar.verify().bearer(ANN_TOKEN).send().allows(ANN);
}

#[test]
fn slow_headers_are_cut_off_while_an_idle_connection_stays() {
    let (_site, sidecar) = serving("header_timeout = '1s'");
    let request = sidecar.verify().bearer(ANN_TOKEN);
    let [mut idle, mut silent, mut dripping] = [(); 3].map(|()| connect(&sidecar.address).unwrap());
    request.send_on(&mut idle).unwrap().allows(ANN);
    request.send_on(&mut dripping).unwrap().allows(ANN);
    dripping.get_mut().write_all(b"GET /verify HTTP/1.1\r\nX-Slow: ").unwrap();
    wait_until("the drip to be cut off", || dripping.get_mut().write_all(b"x").is_err());
    gets_closed(&mut silent);
    sleep(Duration::from_secs(1));
    request.send_on(&mut idle).unwrap().allows(ANN);
}

#[test]
fn an_idle_connection_ends_at_idle_timeout() {
    let (_site, sidecar) = serving("idle_timeout = '1s'");
    let mut socket = connect(&sidecar.address).unwrap();
    sidecar.verify().bearer(ANN_TOKEN).send_on(&mut socket).unwrap().allows(ANN);
    gets_closed(&mut socket);
}

#[test]
fn a_client_that_never_reads_is_cut_off() {
    let (_site, sidecar) = serving("header_timeout = '1s'");
    let mut socket = TcpStream::connect(&sidecar.address).unwrap();
    socket.set_write_timeout(Some(PATIENCE)).unwrap();
    let requests = sidecar.get("/metrics").bytes().repeat(1000);
    let error = wait_for("the connection to end", || socket.write_all(&requests).err());
    assert!(matches!(error.kind(), ErrorKind::ConnectionReset | ErrorKind::BrokenPipe), "{error}");
}

#[test]
fn a_body_that_never_comes_is_not_waited_for() {
    let (_site, sidecar) = serving("");
    for (name, value) in [("Content-Length", "100"), ("Transfer-Encoding", "chunked")] {
        let mut socket = connect(&sidecar.address).unwrap();
        let request = Request::new(&sidecar.address, "POST", "/verify").bearer(ANN_TOKEN).header(name, value);
        request.send_on(&mut socket).unwrap().allows(ANN);
        gets_closed(&mut socket);
    }
}

#[test]
fn a_form_that_never_comes_gets_408() {
    let (_site, sidecar) = serving("header_timeout = '1s'\n[sign_in]");
    let mut socket = connect(&sidecar.address).unwrap();
    let form = Request::new(&sidecar.address, "POST", "/_auth/sign-in").header("Sec-Fetch-Site", "same-origin");
    assert_eq!(form.header("Content-Length", "100").send_on(&mut socket).unwrap().status, 408);
    gets_closed(&mut socket);
}

#[test]
fn past_max_connections_idle_ones_give_way_and_below_it_they_stay() {
    let (_site, sidecar) = serving("max_connections = 3");
    let request = sidecar.verify().bearer(ANN_TOKEN);
    let mut open = [(); 2].map(|()| connect(&sidecar.address).unwrap());
    open.iter_mut().for_each(|socket| _ = request.send_on(socket).unwrap().allows(ANN));
    sleep(Duration::from_secs(4));
    open.iter_mut().for_each(|socket| _ = request.send_on(socket).unwrap().allows(ANN));
    assert!(!sidecar.log().contains("max_connections"));

    let mut third = connect(&sidecar.address).unwrap();
    request.send_on(&mut third).unwrap().allows(ANN);
    request.send().allows(ANN);
    sidecar.wait_for_log("server.max_connections is reached");
    assert!(open.iter_mut().chain([&mut third]).any(|socket| request.send_on(socket).is_err()));
}

#[test]
fn running_out_of_file_descriptors_does_not_end_the_accept_loop() {
    let site = site(Db::Sqlite, "");
    let sidecar = Sidecar::start(&mut limited(&site, "ulimit -n 48", &["serve"]));
    let crowd: Vec<_> = (0..100).map(|_| connect(&sidecar.address).unwrap()).collect();
    sidecar.wait_for_log("cannot accept a connection");
    assert_eq!(sidecar.get("/healthz").send().status, 200);
    drop(crowd);
    wait_until("a check to pass", || sidecar.verify().bearer(ANN_TOKEN).send().status == 200);
}

#[test]
fn a_log_that_nobody_reads_stalls_no_check() {
    let (site, address) = (site(Db::Sqlite, "[log]\nallows = true"), format!("127.0.0.1:{}", free_port()));
    let (mut unread, pipe) = std::io::pipe().unwrap();
    let mut child = site.command(&["serve"]).env("ADMIN_AUTH_LISTEN", &address).stderr(pipe).spawn().unwrap();
    let mut socket = wait_for("the port", || connect(&address).ok());
    // Well over the 64 KiB that a pipe holds.
    let request = Request::new(&address, "GET", "/verify").bearer(ANN_TOKEN);
    let all_pass = (0..2000).all(|_| request.send_on(&mut socket).is_ok_and(|reply| reply.status == 200));
    child.kill().and_then(|()| child.wait()).unwrap();
    assert!(all_pass && std::io::read_to_string(&mut unread).unwrap().contains("decision"));
}
