//! The client's address, as far as trusted proxies have reported it.

use std::net::{IpAddr, SocketAddr};

use http::HeaderMap;
use ipnet::IpNet;

/// `X-Forwarded-For` from its last entry back. `None` stands for one that is no address.
pub(crate) fn forwarded_for(headers: &HeaderMap) -> impl Iterator<Item = Option<IpAddr>> {
    let lines = headers.get_all("x-forwarded-for").iter().rev();
    lines.flat_map(|line| line.as_bytes().rsplit(|&byte| byte == b',')).map(read_address)
}

/// Some balancers add the port.
fn read_address(entry: &[u8]) -> Option<IpAddr> {
    let text = str::from_utf8(entry.trim_ascii()).ok()?;
    let address = match text.parse::<IpAddr>() {
        Ok(address) => address,
        Err(_) => text.parse::<SocketAddr>().ok()?.ip(),
    };
    Some(address.to_canonical())
}

/// Each trusted proxy is believed about the entry before it, and no further.
pub(crate) fn address(headers: &HeaderMap, peer: IpAddr, trusted: &[IpNet]) -> IpAddr {
    let mut entries = forwarded_for(headers);
    let mut client = peer;
    while trusted.iter().any(|network| network.contains(&client))
        && let Some(Some(earlier)) = entries.next()
    {
        client = earlier;
    }
    client
}

/// Who connected to the sidecar.
#[derive(Clone, Copy)]
pub(crate) enum Peer {
    Tcp(IpAddr),
    /// Whoever may open the socket is a proxy.
    UnixSocket,
    /// The gate is used as a library.
    Unknown,
}

/// The client's address, for a decision: the last entry of `X-Forwarded-For` that is not a trusted proxy's.
/// Unlike [`address`], it is never a proxy's own, which might well be inside a network that a rule lets in.
pub(crate) fn proven_address(headers: &HeaderMap, peer: Peer, trusted: &[IpNet]) -> Option<IpAddr> {
    let is_trusted = |address: &IpAddr| trusted.iter().any(|network| network.contains(address));
    match peer {
        Peer::Tcp(address) if is_trusted(&address) => {}
        Peer::UnixSocket => {}
        Peer::Tcp(_) | Peer::Unknown => return None,
    }
    for entry in forwarded_for(headers) {
        let address = entry?;
        if !is_trusted(&address) {
            return Some(address);
        }
    }
    None
}
