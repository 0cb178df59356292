/// The data of a TXT record that holds `text`, in strings of up to 255 bytes.
pub fn txt_data(text: &[u8]) -> Vec<u8> {
    let mut data = Vec::with_capacity(text.len() + 2);
    for string in text.chunks(u8::MAX.into()) {
        data.push(string.len() as u8);
        data.extend_from_slice(string);
    }
    data
}

/// The strings in the data of a TXT record.
pub fn txt_strings(mut data: &[u8]) -> impl Iterator<Item = &[u8]> {
    std::iter::from_fn(move || {
        let length = usize::from(*data.split_off_first()?);
        data.split_off(..length)
    })
}
