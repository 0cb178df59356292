//! One transfer from one primary.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use dns_wire::Name;
use lisp_tree_authority::transfer::{Assembler, Progress, Reader, TransferError};
use lisp_tree_authority::{Error, TsigKey, Zone, blocking, tls};
use lisp_tree_daemon::{Sources, stream};
use lisp_tree_node::Now;
use rustls::pki_types::ServerName;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;
use tokio::time::timeout;
use tokio_rustls::TlsConnector;

use crate::config::Secondary;

const CONNECT_WAIT: Duration = Duration::from_secs(3);
/// A Map-Server may sign a large zone before it sends the first message.
const FIRST_MESSAGE_WAIT: Duration = Duration::from_secs(120);
const NEXT_MESSAGE_WAIT: Duration = Duration::from_secs(30);
const TRANSFER_WAIT: Duration = Duration::from_secs(3600);

#[derive(Debug, thiserror::Error)]
pub(super) enum FetchError {
    #[error("cannot connect: {0}")]
    Connect(io::Error),
    #[error("the transfer broke off: {0}")]
    Io(#[from] io::Error),
    #[error(transparent)]
    Transfer(#[from] TransferError),
}

impl FetchError {
    pub(super) fn suggests_axfr(&self) -> bool {
        matches!(self, Self::Transfer(error) if error.suggests_axfr())
    }
}

trait Connection: AsyncRead + AsyncWrite + Unpin + Send {}

impl<T: AsyncRead + AsyncWrite + Unpin + Send> Connection for T {}

/// How to reach the primaries of one `[[secondary]]` table.
pub(super) struct Client {
    sources: Sources,
    key: Option<TsigKey>,
    connector: Option<TlsConnector>,
    server_name: Option<ServerName<'static>>,
}

/// A transfer whose first message has come.
pub(super) struct Transfer {
    connection: Box<dyn Connection>,
    reader: Reader,
    assembler: Assembler,
    progress: Progress,
    base: Option<Arc<Zone>>,
}

/// What a transfer has brought.
pub(super) enum Version {
    Zone(Box<Zone>),
    /// Only a serial, which is not newer than that of the base.
    Serial(u32),
}

impl Client {
    pub(super) fn new(config: &Secondary, sources: Sources) -> Result<Self, Error> {
        let mistake = |reason: &str| Error::Settings(format!("[[secondary]] {reason}"));
        if config.server_name.is_some() && config.ca_file.is_none() {
            return Err(mistake("has a server_name, but TLS needs a ca_file too"));
        }
        let server_name = config.server_name.clone().map(ServerName::try_from).transpose();
        Ok(Self {
            sources,
            key: config.key.clone(),
            connector: config.ca_file.as_deref().map(tls::connector).transpose()?,
            server_name: server_name
                .map_err(|_| mistake("has a server_name that is not a host name"))?,
        })
    }

    /// Asks `primary` for the zone at `apex`, or for the changes since `base`.
    pub(super) async fn open(
        &self,
        primary: SocketAddr,
        apex: &Name,
        base: Option<&Arc<Zone>>,
    ) -> Result<Transfer, FetchError> {
        let mut connection = self.connect(primary).await.map_err(FetchError::Connect)?;
        let known = base.map(|base| base.soa_record());
        let now = Now::real().unix();
        let (request, reader) =
            Reader::request(rand::random(), apex, known.as_ref(), self.key.as_ref(), now);
        stream::write(&mut connection, &request).await?;
        let mut transfer = Transfer {
            connection,
            reader,
            assembler: Assembler::default(),
            progress: Progress::More,
            base: base.cloned(),
        };
        transfer.read_message(FIRST_MESSAGE_WAIT).await?;
        Ok(transfer)
    }

    async fn connect(&self, primary: SocketAddr) -> io::Result<Box<dyn Connection>> {
        let tcp = match self.sources.toward(primary.ip()) {
            Some(source) => {
                let source = self.sources.bind_address(source);
                timeout(CONNECT_WAIT, stream::connect(source, primary)).await??
            }
            None => timeout(CONNECT_WAIT, TcpStream::connect(primary)).await??,
        };
        let Some(connector) = &self.connector else { return Ok(Box::new(tcp)) };
        let name = self.server_name.clone().unwrap_or_else(|| ServerName::from(primary.ip()));
        Ok(Box::new(timeout(CONNECT_WAIT, connector.connect(name, tcp)).await??))
    }
}

impl Transfer {
    /// Reads the other messages.
    pub(super) async fn complete(mut self) -> Result<Version, FetchError> {
        timeout(TRANSFER_WAIT, self.read_to_end()).await.map_err(io::Error::from)??;
        if let Progress::NotNewer(serial) = self.progress {
            return Ok(Version::Serial(serial));
        }
        let Self { assembler, base, .. } = self;
        let zone = blocking(move || assembler.finish(base.as_deref())).await?;
        Ok(Version::Zone(Box::new(zone)))
    }

    async fn read_to_end(&mut self) -> Result<(), FetchError> {
        while self.progress == Progress::More {
            self.read_message(NEXT_MESSAGE_WAIT).await?;
        }
        Ok(())
    }

    async fn read_message(&mut self, wait: Duration) -> Result<(), FetchError> {
        let message = timeout(wait, stream::read(&mut self.connection)).await;
        let message = message.map_err(io::Error::from)??;
        let now = Now::real().unix();
        self.progress = self.reader.read(&message, now, |step| self.assembler.take(step))?;
        Ok(())
    }
}
