//! TLS done by us, for URLs that demand more than the driver can check.
//!
//! The driver cannot be handed a stream. So it speaks plainly to a Unix socket that accepts one
//! connection, from this process alone, and a task copies the bytes to and from the server.

use std::{io, path::PathBuf, sync::Arc};

use rustls::pki_types::ServerName;
use sqlx::{
    Connection as _,
    postgres::{PgConnectOptions, PgConnection, PgSslMode},
};
use tempfile::TempDir;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt, copy_bidirectional},
    net::{TcpStream, UnixListener, UnixStream},
};
use tokio_rustls::{TlsConnector, client::TlsStream};

use super::{channel_binding, url::PostgresUrl};
use crate::{credential::random, task::Task};

/// A length of 8, and the code that asks for TLS.
const SSL_REQUEST: [u8; 8] = [0, 0, 0, 8, 0x04, 0xd2, 0x16, 0x2f];

/// The connection works for as long as the task is kept.
pub(super) async fn connect(url: &PostgresUrl, options: PgConnectOptions) -> sqlx::Result<(PgConnection, Task)> {
    let mut server = connect_to_server(url, &options).await?;
    let socket = PrivateSocket::bind(options.get_port())?;
    let options = options.socket(&socket.folder).ssl_mode(PgSslMode::Disable);
    let start_copying = async {
        let mut driver = socket.accept().await?;
        if url.tls.needs_channel_binding {
            let certificate = server.get_ref().1.peer_certificates().and_then(|chain| chain.first());
            let certificate = certificate.map(|certificate| certificate.to_vec()).unwrap_or_default();
            channel_binding::authenticate(&mut driver, &mut server, &certificate).await?;
        }
        let task = Task::spawn(async move {
            let _the_driver_reports_a_broken_link = copy_bidirectional(&mut driver, &mut server).await;
        });
        Ok::<_, sqlx::Error>(task)
    };
    // Biased, so that the cause of a failure is reported and not the closed socket that follows from it.
    let (task, connection) = tokio::try_join!(biased; start_copying, PgConnection::connect_with(&options))?;
    Ok((connection, task))
}

async fn connect_to_server(url: &PostgresUrl, options: &PgConnectOptions) -> sqlx::Result<TlsStream<TcpStream>> {
    let config = url.tls.client_config().map_err(|error| sqlx::Error::InvalidArgument(error.to_string()))?;
    let host = options.get_host().trim_matches(['[', ']']);
    let mut stream = match url.host_address {
        Some(address) => TcpStream::connect((address, options.get_port())).await?,
        None => TcpStream::connect((host, options.get_port())).await?,
    };
    stream.set_nodelay(true)?;
    stream.write_all(&SSL_REQUEST).await?;
    // Exactly one byte, so that nothing sent in the clear is taken for part of the session.
    if stream.read_u8().await? != b'S' {
        return Err(sqlx::Error::InvalidArgument(
            "the server does not support TLS, which the URL's sslmode or channel_binding demands".into(),
        ));
    }
    let name = ServerName::try_from(host.to_owned()).map_err(|error| sqlx::Error::Tls(error.into()))?;
    Ok(TlsConnector::from(Arc::new(config)).connect(name, stream).await?)
}

struct PrivateSocket {
    listener: UnixListener,
    /// The driver adds the socket's own name to this.
    folder: PathBuf,
    _temporary: Option<TempDir>,
}

impl PrivateSocket {
    fn bind(port: u16) -> io::Result<Self> {
        // Linux has names that need no file, and a container may have no folder to write to.
        let temporary = if cfg!(target_os = "linux") { None } else { Some(tempfile::tempdir()?) };
        let folder = match &temporary {
            Some(folder) => folder.path().to_owned(),
            None => format!("\0admin-auth-{}", hex::encode(random::<16>().map_err(io::Error::other)?)).into(),
        };
        let listener = UnixListener::bind(folder.join(format!(".s.PGSQL.{port}")))?;
        Ok(Self { listener, folder, _temporary: temporary })
    }

    async fn accept(&self) -> io::Result<UnixStream> {
        loop {
            let (stream, _) = self.listener.accept().await?;
            if stream.peer_cred()?.pid() == Some(std::process::id().cast_signed()) {
                return Ok(stream);
            }
        }
    }
}
