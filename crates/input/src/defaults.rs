//! What config types name in their serde attributes.

/// A default for serde.
pub fn number<T: From<u16>, const N: u16>() -> T {
    N.into()
}

/// Whether serde may leave `number` out.
pub fn is_one(number: &usize) -> bool {
    *number == 1
}

/// Whether serde may leave `value` out.
pub fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}
