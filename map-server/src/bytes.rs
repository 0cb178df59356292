//! The fields that the store's rows are made of. Numbers are big-endian. Each `take_` function
//! reads from the front of `bytes`, and gives `None` if they are cut short or damaged.

use std::net::IpAddr;

use lisp_wire::Prefix;

pub(crate) fn take_array<const N: usize>(bytes: &mut &[u8]) -> Option<[u8; N]> {
    bytes.split_off(..N)?.try_into().ok()
}

pub(crate) fn push_field(out: &mut Vec<u8>, field: &[u8]) {
    out.extend((field.len() as u32).to_be_bytes());
    out.extend_from_slice(field);
}

pub(crate) fn take_field<'a>(bytes: &mut &'a [u8]) -> Option<&'a [u8]> {
    let length = u32::from_be_bytes(take_array(bytes)?);
    bytes.split_off(..length as usize)
}

pub(crate) fn take_text<'a>(bytes: &mut &'a [u8]) -> Option<&'a str> {
    str::from_utf8(take_field(bytes)?).ok()
}

pub(crate) fn push_address(out: &mut Vec<u8>, address: IpAddr) {
    match address {
        IpAddr::V4(address) => out.extend([4].into_iter().chain(address.octets())),
        IpAddr::V6(address) => out.extend([6].into_iter().chain(address.octets())),
    }
}

pub(crate) fn take_address(bytes: &mut &[u8]) -> Option<IpAddr> {
    match bytes.split_off_first()? {
        4 => take_array::<4>(bytes).map(IpAddr::from),
        6 => take_array::<16>(bytes).map(IpAddr::from),
        _ => None,
    }
}

pub(crate) fn push_prefix(out: &mut Vec<u8>, prefix: Prefix) {
    out.extend(prefix.instance().to_be_bytes());
    push_address(out, prefix.address());
    out.push(prefix.length());
}

pub(crate) fn take_prefix(bytes: &mut &[u8]) -> Option<Prefix> {
    let instance = u32::from_be_bytes(take_array(bytes)?);
    let address = take_address(bytes)?;
    Prefix::new(instance, address, *bytes.split_off_first()?).ok()
}
