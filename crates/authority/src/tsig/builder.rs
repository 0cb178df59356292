//! `domain` signs only messages that stand in its own builder. This puts ours there, unchanged.

use domain::base::header::{Header, HeaderCounts, HeaderSection};
use domain::base::message_builder::{AdditionalBuilder, MessageBuilder, PushError};
use domain::base::question::ComposeQuestion;
use domain::base::record::ComposeRecord;
use domain::base::wire::Composer;

/// Bytes that the builder takes for one question or record.
struct Verbatim<'a>(&'a [u8]);

impl ComposeQuestion for Verbatim<'_> {
    fn compose_question<T: Composer + ?Sized>(&self, out: &mut T) -> Result<(), T::AppendError> {
        out.append_slice(self.0)
    }
}

impl ComposeRecord for Verbatim<'_> {
    fn compose_record<T: Composer + ?Sized>(&self, out: &mut T) -> Result<(), T::AppendError> {
        out.append_slice(self.0)
    }
}

/// Lets `append` add a record to `message`.
pub(super) fn extend<T>(
    message: &mut Vec<u8>,
    append: impl FnOnce(&mut AdditionalBuilder<Vec<u8>>) -> Result<T, PushError>,
) -> T {
    let extended = reopen(message).and_then(|mut builder| Ok((append(&mut builder)?, builder)));
    let (result, builder) = extended.expect("a message of 64 KiB has room in its counts");
    *message = builder.finish();
    result
}

/// The builder counts its pushes. So the first push takes all of the bytes, and the others are empty.
fn reopen(message: &[u8]) -> Result<AdditionalBuilder<Vec<u8>>, PushError> {
    let counts = HeaderCounts::for_message_slice(message);
    let mut body = &message[size_of::<HeaderSection>()..];
    let mut next = || Verbatim(std::mem::take(&mut body));

    let mut builder = MessageBuilder::new_vec();
    *builder.header_mut() = *Header::for_message_slice(message);
    let mut builder = builder.question();
    for _ in 0..counts.qdcount() {
        builder.push(next())?;
    }
    let mut builder = builder.answer();
    for _ in 0..counts.ancount() {
        builder.push(next())?;
    }
    let mut builder = builder.authority();
    for _ in 0..counts.nscount() {
        builder.push(next())?;
    }
    let mut builder = builder.additional();
    for _ in 0..counts.arcount() {
        builder.push(next())?;
    }
    Ok(builder)
}
