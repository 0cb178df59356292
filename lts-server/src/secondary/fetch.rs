//! One transfer from one primary.

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use dns_wire::{Flags, Message, Name, Question, Rcode, Rtype, Section, Writer};
use lisp_tree_daemon::{Now, stream};
use rustls::pki_types::ServerName;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;
use tokio::time::timeout;

use super::Feed;
use crate::Zone;
use lisp_tree_authority::{BadTransfer, Receiver};
use lisp_tree_authority::{Exchange, TsigError};

const CONNECT_WAIT: Duration = Duration::from_secs(3);
/// A Map-Server may sign a large zone before it sends the first message.
const MESSAGE_WAIT: Duration = Duration::from_secs(120);
const TRANSFER_WAIT: Duration = Duration::from_secs(3600);

#[derive(Debug, thiserror::Error)]
pub(super) enum FetchError {
    #[error("cannot connect: {0}")]
    Connect(io::Error),
    #[error("the transfer broke off: {0}")]
    Io(#[from] io::Error),
    #[error("the primary responded with {0}")]
    Refused(Rcode),
    #[error("the primary's response is malformed")]
    Malformed,
    #[error(transparent)]
    Tsig(#[from] TsigError),
    #[error(transparent)]
    Bad(#[from] BadTransfer),
}

async fn within<T, E: From<io::Error>>(
    limit: Duration,
    work: impl Future<Output = Result<T, E>>,
) -> Result<T, E> {
    timeout(limit, work).await.map_err(io::Error::from)?
}

impl Feed {
    /// The primary's version of the zone at `apex`, unless `base` is as new. With a `base` it asks for changes.
    pub(super) async fn fetch(
        &self,
        (source, primary): (Option<IpAddr>, SocketAddr),
        apex: &Name,
        base: Option<&Zone>,
    ) -> Result<Option<Zone>, FetchError> {
        let connect = async {
            match source {
                Some(source) => stream::connect(source, primary).await,
                None => TcpStream::connect(primary).await,
            }
        };
        let tcp = within(CONNECT_WAIT, connect).await.map_err(FetchError::Connect)?;
        let Some(connector) = &self.connector else {
            return within(TRANSFER_WAIT, self.converse(tcp, apex, base)).await;
        };
        let name = self.server_name.clone().unwrap_or_else(|| ServerName::from(primary.ip()));
        let tls = within(CONNECT_WAIT, connector.connect(name, tcp))
            .await
            .map_err(FetchError::Connect)?;
        within(TRANSFER_WAIT, self.converse(tls, apex, base)).await
    }

    async fn converse(
        &self,
        mut connection: impl AsyncRead + AsyncWrite + Unpin,
        apex: &Name,
        base: Option<&Zone>,
    ) -> Result<Option<Zone>, FetchError> {
        let question =
            Question { name: apex.clone(), rtype: base.map_or(Rtype::AXFR, |_| Rtype::IXFR) };
        let (id, mut query) = (rand::random(), Vec::new());
        let mut writer = Writer::request(&mut query, id, Flags::default(), &question, None);
        base.iter().for_each(|base| writer.record(Section::Authority, &base.soa_record()));
        writer.finish(usize::MAX);
        let mut exchange = self.config.key.as_ref().map(Exchange::new);
        exchange.iter_mut().for_each(|exchange| exchange.sign(&mut query, Now::real().unix()));
        stream::write(&mut connection, &query).await?;

        let mut receiver = Receiver::new(apex, base);
        loop {
            let bytes = within(MESSAGE_WAIT, stream::read(&mut connection)).await?;
            let message = Message::parse(&bytes).ok().filter(|message| message.id == id);
            let message = message.ok_or(FetchError::Malformed)?;
            if message.rcode != Rcode::NOERROR {
                return Err(FetchError::Refused(message.rcode));
            }
            exchange
                .iter_mut()
                .try_for_each(|exchange| exchange.verify(&message, Now::real().unix()))?;
            message.section(Section::Answer).iter().try_for_each(|record| receiver.take(record))?;
            if let Some(zone) = receiver.result() {
                let is_signed = exchange.is_none_or(|exchange| exchange.is_settled());
                return if is_signed { Ok(zone) } else { Err(TsigError::Signature.into()) };
            }
        }
    }
}
