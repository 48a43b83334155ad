//! `healthcheck`, for an image that has no curl.

use std::{
    net::{Ipv4Addr, Ipv6Addr},
    time::Duration,
};

use tokio::io::{AsyncReadExt, AsyncWriteExt};

use super::environment::env;
use crate::{
    config::{Config, LISTEN_VARIABLE, Listen},
    error::{Context, Result, bail},
    server::listener::connect,
};

pub(super) async fn run(ready: bool, config: impl Fn() -> Result<Config>) -> Result<()> {
    // A file that is being edited says nothing about the health of the running server.
    let mut listen = match env(LISTEN_VARIABLE).filter(|listen| !listen.trim().is_empty()) {
        Some(listen) => listen.try_into()?,
        None => config()?.server.listen,
    };
    if let Listen::Tcp(address) = &mut listen
        && address.ip().is_unspecified()
    {
        address.set_ip(if address.is_ipv4() { Ipv4Addr::LOCALHOST.into() } else { Ipv6Addr::LOCALHOST.into() });
    }
    let path = if ready { "/readyz" } else { "/healthz" };
    let ask = async {
        let (mut stream, mut start) = (connect(&listen).await?, [0; "HTTP/1.0 200".len()]);
        stream.write_all(format!("GET {path} HTTP/1.0\r\n\r\n").as_bytes()).await?;
        stream.read_exact(&mut start).await.map(|_| start)
    };
    let answer = tokio::time::timeout(Duration::from_secs(4), ask).await.map_err(std::io::Error::from).flatten();
    let start = answer.context(format_args!("no answer from {listen}"))?;
    if !start.ends_with(b" 200") {
        bail!("{path} on {listen} answered {}", String::from_utf8_lossy(&start));
    }
    Ok(())
}
