use crate::error::Malformed;

/// The code of the COOKIE option.
const CODE: u16 = 10;

/// The EDNS option COOKIE (RFC 7873 section 4), by which a client shows that its address is its own.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Cookie<'a> {
    /// What the client has chosen for this server.
    pub client: &'a [u8; 8],
    /// The 8 to 32 bytes that the server has last sent to the client, or none.
    pub server: &'a [u8],
}

impl<'a> Cookie<'a> {
    /// The first cookie among the `options` of an OPT record.
    pub(crate) fn find(mut options: &'a [u8]) -> Result<Option<Self>, Malformed> {
        while !options.is_empty() {
            let (&[c0, c1, l0, l1], rest) = options.split_first_chunk().ok_or(Malformed)?;
            let length = u16::from_be_bytes([l0, l1]).into();
            let (data, rest) = rest.split_at_checked(length).ok_or(Malformed)?;
            if u16::from_be_bytes([c0, c1]) == CODE {
                let (client, server) = data.split_first_chunk().ok_or(Malformed)?;
                return match server.len() {
                    0 | 8..=32 => Ok(Some(Self { client, server })),
                    _ => Err(Malformed),
                };
            }
            options = rest;
        }
        Ok(None)
    }

    /// The bytes that the option takes, with its code and length.
    pub(crate) fn size(self) -> usize {
        4 + self.client.len() + self.server.len()
    }

    pub(crate) fn write(self, out: &mut Vec<u8>) {
        out.extend(CODE.to_be_bytes());
        out.extend(((self.client.len() + self.server.len()) as u16).to_be_bytes());
        out.extend_from_slice(self.client);
        out.extend_from_slice(self.server);
    }
}
