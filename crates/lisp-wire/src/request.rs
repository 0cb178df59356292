//! The Map-Request.

use std::net::{IpAddr, SocketAddr};

use smallvec::{SmallVec, smallvec};

use crate::address::Address;
use crate::afi::ip_bytes;
use crate::auth_data::EcmAuthData;
use crate::ecm::{self, CONTROL_PORT};
use crate::eid::Eid;
use crate::reader::{DecodeError, Reader, flag};
use crate::record::{self, Record};
use crate::registration::XtrId;

pub(crate) const TYPE: u8 = 1;
const AUTHORITATIVE: u8 = 0x08;
const MAP_DATA: u8 = 0x04;
const PROBE: u8 = 0x02;
const SMR: u8 = 0x01;
const PITR: u8 = 0x80;
const SMR_INVOKED: u8 = 0x40;
const XTR_ID: u8 = 0x10;
const NOTIFY: u8 = 0x80;
const DONT_REPLY: u8 = 0x20;
const RLOC_COUNT: u8 = 0x1f;

/// A Map-Request (RFC 9301 section 5.2).
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct MapRequest<'a> {
    /// Comes back in the reply.
    pub nonce: u64,
    /// The A bit: the site itself should reply.
    pub authoritative: bool,
    /// The P bit: an RLOC probe, which the mapping system must drop.
    pub probe: bool,
    /// The S bit: a Solicit-Map-Request.
    pub smr: bool,
    /// The p bit: the sender is a proxy ITR.
    pub pitr: bool,
    /// The s bit: an SMR caused this request.
    pub smr_invoked: bool,
    /// The D bit: no reply is wanted.
    pub dont_reply: bool,
    /// The host whose packet caused the request.
    pub source_eid: Address<'a>,
    /// Where a reply may go: the IP addresses among the ITR-RLOCs. The first 32 are sent.
    pub itr_rlocs: SmallVec<[IpAddr; 2]>,
    /// What is asked for.
    pub eids: SmallVec<[Eid<'a>; 1]>,
    /// The sender's own mapping, if it offers it.
    pub map_data: Option<Record<'a>>,
    /// The N bit of any EID: the sender wants to hear of changes (RFC 9437). It is sent on all.
    pub subscribe: bool,
    /// The trailer that the I bit announces. A missing Site-ID reads as 0.
    pub xtr_id: Option<XtrId>,
}

impl<'a> MapRequest<'a> {
    /// A request for `eid`, to be answered at `itr_rloc`.
    pub fn new(nonce: u64, itr_rloc: IpAddr, eid: impl Into<Eid<'a>>) -> Self {
        Self {
            nonce,
            authoritative: false,
            probe: false,
            smr: false,
            pitr: false,
            smr_invoked: false,
            dont_reply: false,
            source_eid: Address::NONE,
            itr_rlocs: smallvec![itr_rloc],
            eids: smallvec![eid.into()],
            map_data: None,
            subscribe: false,
            xtr_id: None,
        }
    }

    /// Appends to `out` what an ITR at `itr` sends for `eid`: a request inside an ECM.
    pub fn encapsulated(
        nonce: u64,
        itr: SocketAddr,
        eid: impl Into<Eid<'a>>,
        hops: u8,
        out: &mut Vec<u8>,
    ) {
        Self::new(nonce, itr.ip(), eid).wrap(itr, hops, false, None, out);
    }

    /// Appends this request to `out` inside an ECM, to be answered at `itr`'s port.
    pub fn encapsulate(&self, itr: SocketAddr, hops: u8, out: &mut Vec<u8>) {
        self.wrap(itr, hops, false, None, out);
    }

    /// Like [`encapsulate`](Self::encapsulate), but as a DDT Map-Request.
    pub fn encapsulate_for_ddt(&self, itr: SocketAddr, hops: u8, out: &mut Vec<u8>) {
        self.wrap(itr, hops, true, None, out);
    }

    pub(crate) fn wrap(
        &self,
        itr: SocketAddr,
        hops: u8,
        ddt: bool,
        auth_data: Option<EcmAuthData<'_>>,
        out: &mut Vec<u8>,
    ) {
        let eid = self.eids.first().and_then(|eid| eid.address());
        let destination = SocketAddr::new(eid.map_or(itr.ip(), |eid| eid.address()), CONTROL_PORT);
        // The inner header has the EID's family, which the ITR's own address may lack.
        let same_family = itr.is_ipv4() == destination.is_ipv4();
        let source = if same_family { itr.ip() } else { destination.ip() };
        let source = SocketAddr::new(source, itr.port());
        ecm::write_header(ddt, auth_data, out);
        ecm::write_datagram(source, destination, hops, out, |out| self.encode(out));
    }

    pub(crate) fn read(mut reader: Reader<'a>) -> Result<Self, DecodeError> {
        let [first, second, third, count] = reader.array()?;
        let nonce = reader.u64()?;
        let source_eid = Address::read(&mut reader)?;
        let mut itr_rlocs = SmallVec::new();
        for _ in 0..=third & RLOC_COUNT {
            Address::read(&mut reader)?.push_ips(&mut itr_rlocs);
        }
        let mut eids = SmallVec::new();
        let mut subscribe = false;
        for _ in 0..count {
            let [bits, mask_length] = reader.array()?;
            subscribe |= bits & NOTIFY != 0;
            eids.push(Eid::read(&mut reader, mask_length)?);
        }
        Ok(Self {
            nonce,
            authoritative: first & AUTHORITATIVE != 0,
            probe: first & PROBE != 0,
            smr: first & SMR != 0,
            pitr: second & PITR != 0,
            smr_invoked: second & SMR_INVOKED != 0,
            dont_reply: third & DONT_REPLY != 0,
            source_eid,
            itr_rlocs,
            eids,
            map_data: (first & MAP_DATA != 0).then(|| Record::read(&mut reader)).transpose()?,
            subscribe,
            xtr_id: (second & XTR_ID != 0).then(|| Self::read_xtr_id(reader)).transpose()?,
        })
    }

    pub(crate) fn first_eid(mut reader: Reader<'a>) -> Result<Eid<'a>, DecodeError> {
        let [_, _, third, ..] = reader.array::<12>()?;
        let _source_eid = Address::read(&mut reader)?;
        for _ in 0..=third & RLOC_COUNT {
            let _itr_rloc = Address::read(&mut reader)?;
        }
        let [_, mask_length] = reader.array()?;
        Eid::read(&mut reader, mask_length)
    }

    fn read_xtr_id(mut reader: Reader<'_>) -> Result<XtrId, DecodeError> {
        let xtr = reader.array()?;
        // lispers.net leaves the Site-ID out.
        Ok(XtrId { xtr, site: if reader.0.is_empty() { 0 } else { reader.u64()? } })
    }

    /// Appends the message to `out`.
    pub fn encode(&self, out: &mut Vec<u8>) {
        let rlocs = &self.itr_rlocs[..self.itr_rlocs.len().min(usize::from(RLOC_COUNT) + 1)];
        let eids = record::countable(&self.eids);
        out.extend([
            TYPE << 4
                | flag(self.authoritative, AUTHORITATIVE)
                | flag(self.map_data.is_some(), MAP_DATA)
                | flag(self.probe, PROBE)
                | flag(self.smr, SMR),
            flag(self.pitr, PITR)
                | flag(self.smr_invoked, SMR_INVOKED)
                | flag(self.xtr_id.is_some(), XTR_ID),
            flag(self.dont_reply, DONT_REPLY) | rlocs.len().saturating_sub(1) as u8,
            eids.len() as u8,
        ]);
        out.extend(self.nonce.to_be_bytes());
        out.extend_from_slice(self.source_eid.as_bytes());
        if rlocs.is_empty() {
            out.extend_from_slice(Address::NONE.as_bytes());
        }
        for &rloc in rlocs {
            out.extend_from_slice(&ip_bytes(rloc));
        }
        for eid in eids {
            out.extend([flag(self.subscribe, NOTIFY), eid.mask_length()]);
            eid.write_address(out);
        }
        if let Some(record) = &self.map_data {
            record.encode(out);
        }
        if let Some(id) = self.xtr_id {
            out.extend(id.xtr);
            out.extend(id.site.to_be_bytes());
        }
    }
}
