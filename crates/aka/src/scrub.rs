//! Ciphers and the compiler leave copies of a key on the stack, which no destructor reaches.

/// How much stack is overwritten, which is more than any computation here uses. Without
/// optimisation, frames are far larger.
const STACK_BYTES: usize = if cfg!(debug_assertions) { 96 << 10 } else { 8 << 10 };

/// Runs `work`, and then overwrites the stack that it has used.
pub fn scrubbed<T>(work: impl FnOnce() -> T) -> T {
    let result = in_own_frame(work);
    zeroize::zeroize_stack::<STACK_BYTES>();
    result
}

#[inline(never)]
fn in_own_frame<T>(work: impl FnOnce() -> T) -> T {
    work()
}
