//! A program written against the latest release. It uses every public item of that release, so
//! it stops compiling when one is removed, moved or given another type.

#![allow(dead_code, deprecated, unused_imports, reason = "the items are named, never run")]
#![allow(clippy::all, reason = "api.rs is generated")]

/// Defines a function with the given signature and body, in a scope of its own.
macro_rules! uses {
    (async $($function:tt)+) => { const _: () = { async fn check $($function)+ }; };
    (const $($function:tt)+) => { const _: () = { const fn check $($function)+ }; };
    ($($function:tt)+) => { const _: () = { fn check $($function)+ }; };
}

/// Requires a type to implement the given traits.
macro_rules! implements {
    ($type:ty: $($traits:tt)+) => {
        const _: () = {
            const fn check<T: ?Sized + $($traits)+>() {}
            check::<$type>()
        };
    };
}

include!("api.rs");
