//! Questions about keys, put to one DNS server.
//!
//! They go over TCP: the answers are large, a rate limit would drop some of a long run of them,
//! and a stranger off the path cannot forge one.

use std::io;
use std::net::SocketAddr;
use std::time::Duration;

use dns_wire::{Flags, Message, Name, Question, Rcode, Rtype, Section, Writer};
use lisp_tree_rollover::{Apex, Rrset};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use crate::client::{connect, within};

const ANSWER_WAIT: Duration = Duration::from_secs(5);

pub(crate) struct Connection {
    server: SocketAddr,
    stream: Option<TcpStream>,
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum DnsError {
    #[error("{0} does not answer over TCP ({1})")]
    Unreachable(SocketAddr, io::Error),
    #[error("{0} does not serve {1}")]
    Lame(SocketAddr, String),
}

impl Connection {
    /// It connects when it is first asked.
    pub(crate) fn new(server: SocketAddr) -> Self {
        Self { server, stream: None }
    }

    pub(crate) async fn apex(&mut self, zone: &Name) -> Result<Apex, DnsError> {
        Ok(Apex {
            dnskey: self.rrset(zone, Rtype::DNSKEY).await?,
            cds: self.rrset(zone, Rtype::CDS).await?,
            cdnskey: self.rrset(zone, Rtype::CDNSKEY).await?,
        })
    }

    /// The server's authoritative answer, which may be empty.
    pub(crate) async fn rrset(&mut self, name: &Name, rtype: Rtype) -> Result<Rrset, DnsError> {
        let id = rand::random();
        let question = Question { name: name.clone(), rtype };
        let mut query = Vec::new();
        Writer::query(&mut query, id, Flags::default(), &question, true);

        // A server may close a connection after any answer.
        let was_open = self.stream.is_some();
        let mut response = self.exchange(&query).await;
        if response.is_err() && was_open {
            response = self.exchange(&query).await;
        }
        let response = response.map_err(|error| DnsError::Unreachable(self.server, error))?;
        let message = Message::parse(&response)
            .ok()
            .filter(|message| message.responds_to(id, &question))
            .filter(|message| message.rcode == Rcode::NOERROR)
            .filter(|message| message.flags.has(Flags::AUTHORITATIVE))
            .ok_or_else(|| DnsError::Lame(self.server, name.to_string()))?;
        Ok(Rrset::new(name, rtype, message.section(Section::Answer)))
    }

    async fn exchange(&mut self, query: &[u8]) -> io::Result<Vec<u8>> {
        let mut stream = match self.stream.take() {
            Some(stream) => stream,
            None => connect(None, self.server).await?,
        };
        let ask = async {
            stream.write_all(&[&(query.len() as u16).to_be_bytes(), query].concat()).await?;
            let mut response = vec![0; stream.read_u16().await?.into()];
            stream.read_exact(&mut response).await?;
            Ok(response)
        };
        let response = within(ANSWER_WAIT, ask).await?;
        self.stream = Some(stream);
        Ok(response)
    }
}
