use crate::cookie::Cookie;
use crate::message::{Flags, HEADER, Message, Question, Rcode, Section};
use crate::name::Name;
use crate::record::Record;
use crate::rtype::{CLASS_IN, Rtype};

/// The UDP payload size that we offer and keep to: it avoids IP fragments on nearly any path.
pub const UDP_PAYLOAD: u16 = 1232;
/// The bytes of an OPT record without options.
const OPT_LENGTH: usize = 11;

/// Writes one message into a buffer. Sections must be written in order.
///
/// Names are compressed against the question, which in a tree is where the savings are.
pub struct Writer<'a> {
    out: &'a mut Vec<u8>,
    question: &'a [u8],
    question_end: usize,
    id: u16,
    flags: Flags,
    rcode: Rcode,
    counts: [u16; 3],
    /// The DO bit of the OPT record, if there is to be one.
    edns: Option<bool>,
    /// Where the additional section starts, once that is known.
    additional: Option<usize>,
}

impl<'a> Writer<'a> {
    /// Replaces `out` with a query that offers EDNS.
    pub fn query(out: &mut Vec<u8>, id: u16, flags: Flags, question: &Question, dnssec_ok: bool) {
        Writer::request(out, id, flags, question, Some(dnssec_ok)).finish(usize::MAX);
    }

    /// Starts a request in `out`. `edns` is the DO bit, or `None` for no OPT record.
    pub fn request(
        out: &'a mut Vec<u8>,
        id: u16,
        flags: Flags,
        question: &'a Question,
        edns: Option<bool>,
    ) -> Self {
        let [rtype, class] = [question.rtype.0, CLASS_IN].map(u16::to_be_bytes);
        let name = question.name.as_bytes();
        Self::start(out, id, flags, name, &[name, &rtype, &class], edns)
    }

    /// Starts the response to `query` in `out`.
    pub fn response(out: &'a mut Vec<u8>, query: &'a Message<'_>) -> Self {
        let echoed = Flags::OPCODE | Flags::RECURSION_DESIRED | Flags::CHECKING_DISABLED;
        let name = query.question.as_ref().map_or(&[][..], |question| question.name.as_bytes());
        let edns = query.edns.map(|edns| edns.dnssec_ok);
        let flags = query.flags & echoed | Flags::RESPONSE;
        Self::start(out, query.id, flags, name, &[query.raw_question()], edns)
    }

    /// Replaces `out` with FORMERR for bytes that did not parse, if they look like a query.
    pub fn format_error(out: &mut Vec<u8>, bytes: &[u8]) -> bool {
        let Some(&[id_high, id_low, high, low, ..]) = bytes.first_chunk::<HEADER>() else {
            return false;
        };
        let flags = Flags(u16::from_be_bytes([high, low]));
        let reply = flags & (Flags::OPCODE | Flags::RECURSION_DESIRED) | Flags::RESPONSE;
        let id = u16::from_be_bytes([id_high, id_low]);
        let mut writer = Writer::start(out, id, reply, &[], &[], None);
        writer.set_rcode(Rcode::FORMERR);
        writer.finish(usize::MAX);
        !flags.has(Flags::RESPONSE)
    }

    fn start(
        out: &'a mut Vec<u8>,
        id: u16,
        flags: Flags,
        question: &'a [u8],
        parts: &[&[u8]],
        edns: Option<bool>,
    ) -> Self {
        out.clear();
        out.extend([0; HEADER]);
        for part in parts {
            out.extend_from_slice(part);
        }
        let question_end = out.len();
        Self {
            out,
            question,
            question_end,
            id,
            flags,
            rcode: Rcode::NOERROR,
            counts: [0; 3],
            edns,
            additional: None,
        }
    }

    /// Sets more flags.
    pub fn set(&mut self, flags: Flags) {
        self.flags = self.flags | flags;
    }

    /// Sets the response code.
    pub fn set_rcode(&mut self, rcode: Rcode) {
        self.rcode = rcode;
    }

    /// The bytes written so far.
    pub fn size(&self) -> usize {
        self.out.len()
    }

    /// Appends a record.
    pub fn record(&mut self, section: Section, record: &Record<'_>) {
        self.put(section, &record.owner, record.rtype, record.ttl, &record.data);
    }

    /// Appends a record from its parts.
    pub fn put(&mut self, section: Section, owner: &Name, rtype: Rtype, ttl: u32, data: &[u8]) {
        self.put_wire(section, owner.as_bytes(), rtype, ttl, data);
    }

    /// Appends a record whose owner is the bytes of a [`Name`].
    pub fn put_wire(
        &mut self,
        section: Section,
        owner: &[u8],
        rtype: Rtype,
        ttl: u32,
        data: &[u8],
    ) {
        if section == Section::Additional {
            self.additional.get_or_insert(self.out.len());
        }
        self.counts[section as usize] = self.counts[section as usize].saturating_add(1);
        self.name(owner);
        let mut fixed = [0, 0, 0, CLASS_IN as u8, 0, 0, 0, 0, 0, 0];
        fixed[..2].copy_from_slice(&rtype.0.to_be_bytes());
        fixed[4..8].copy_from_slice(&ttl.to_be_bytes());
        self.out.extend_from_slice(&fixed);
        let start = self.out.len();
        match rtype {
            Rtype::NS => self.name(data),
            _ => self.out.extend_from_slice(data),
        }
        let length = (self.out.len() - start) as u16;
        self.out[start - 2..start].copy_from_slice(&length.to_be_bytes());
    }

    fn name(&mut self, name: &[u8]) {
        let mut rest = name;
        while rest.len() > 1 {
            if self.question.ends_with(rest) {
                let pointer = 0xc000 | (HEADER + self.question.len() - rest.len()) as u16;
                self.out.extend_from_slice(&name[..name.len() - rest.len()]);
                self.out.extend(pointer.to_be_bytes());
                return;
            }
            rest = rest.get(1 + usize::from(rest[0])..).unwrap_or_default();
        }
        self.out.extend_from_slice(name);
    }

    /// Completes the message in at most `limit` bytes. If the records do not fit, they give way
    /// to the TC bit; but an answer goes without its additional records if that is enough.
    #[inline]
    pub fn finish(self, limit: usize) {
        self.finish_with_cookie(limit, None);
    }

    /// Like [`finish`](Self::finish), with `cookie` in the OPT record if there is one.
    #[doc(hidden)]
    pub fn finish_with_cookie(mut self, limit: usize, cookie: Option<Cookie<'_>>) {
        let options = cookie.map_or(0, Cookie::size);
        let room = limit.saturating_sub(self.edns.map_or(0, |_| OPT_LENGTH + options));
        if self.out.len() > room {
            match self.additional.filter(|&start| start <= room && self.counts[0] > 0) {
                Some(start) => {
                    self.out.truncate(start);
                    self.counts[Section::Additional as usize] = 0;
                }
                None => {
                    self.out.truncate(self.question_end);
                    self.counts = [0; 3];
                    self.set(Flags::TRUNCATED);
                }
            }
        }
        let [answers, authorities, mut additionals] = self.counts;
        if let Some(dnssec_ok) = self.edns {
            let mut opt = [0; OPT_LENGTH];
            opt[1..3].copy_from_slice(&Rtype::OPT.0.to_be_bytes());
            opt[3..5].copy_from_slice(&UDP_PAYLOAD.to_be_bytes());
            opt[5] = (self.rcode.0 >> 4) as u8;
            opt[7] = u8::from(dnssec_ok) << 7;
            opt[9..].copy_from_slice(&(options as u16).to_be_bytes());
            self.out.extend_from_slice(&opt);
            if let Some(cookie) = cookie {
                cookie.write(self.out);
            }
            additionals = additionals.saturating_add(1);
        }
        let questions = u16::from(self.question_end > HEADER);
        let flags = self.flags.0 | self.rcode.0 & 0xf;
        let header = [self.id, flags, questions, answers, authorities, additionals];
        self.out[..HEADER].copy_from_slice(header.map(u16::to_be_bytes).as_flattened());
    }
}
