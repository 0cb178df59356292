//! The pages, as HTML and SVG. `maud` escapes every value, so names from plans and packets stay text.

// One file for each page.
mod findings;
mod home;
mod node;
mod problems;

// What they are made of.
mod card;
mod drawing;
mod folding;
mod frame;
mod hops;
mod parts;
mod tables;

pub(crate) use self::findings::findings;
pub(crate) use self::frame::mistake;
pub(crate) use self::home::home;
pub(crate) use self::node::node;
pub(crate) use self::problems::problems;
