//! Connection strings and environment variables, read as libpq reads them.

mod options;
mod tls;
mod url;

pub use self::options::Options;
pub(super) use self::options::Server;
