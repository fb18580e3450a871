//! The words and literals of SQL, as MySQL and Postgres spell them.

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Dialect {
    MySql,
    /// The dialect of Postgres, in which SQLite's dumps are read too.
    Postgres,
}

#[derive(Debug, PartialEq, Eq)]
pub(super) enum Kind {
    /// A keyword, or a name with no quotation marks.
    Word(String),
    QuotedName(String),
    Number(String),
    Hex(String),
    Text(Vec<u8>),
    /// Any other octet. A function's body stands as `$`, and a string of bits as `b`.
    Mark(u8),
}

pub(super) struct Token {
    pub(super) kind: Kind,
    pub(super) line: u64,
}

impl Token {
    pub(super) fn is(&self, keyword: &str) -> bool {
        matches!(&self.kind, Kind::Word(word) if word.eq_ignore_ascii_case(keyword))
    }

    pub(super) fn is_mark(&self, mark: u8) -> bool {
        self.kind == Kind::Mark(mark)
    }

    pub(super) fn name(&self) -> Option<String> {
        match &self.kind {
            Kind::Word(name) | Kind::QuotedName(name) => Some(name.clone()),
            _ => None,
        }
    }

    pub(super) fn octets(&self) -> &[u8] {
        match &self.kind {
            Kind::Word(text) | Kind::QuotedName(text) | Kind::Number(text) | Kind::Hex(text) => {
                text.as_bytes()
            }
            Kind::Text(octets) => octets,
            Kind::Mark(mark) => std::slice::from_ref(mark),
        }
    }
}

/// Splits SQL into tokens. Returns `None` if a quotation or a comment is still open at the end.
pub(super) fn split(sql: &[u8], dialect: Dialect, first_line: u64) -> Option<Vec<Token>> {
    let mut reader = Reader { rest: sql, dialect };
    let mut tokens = Vec::new();
    let mut line = first_line;
    while !reader.rest.is_empty() {
        let before = reader.rest;
        if !reader.skip_blank()? {
            tokens.push(Token { kind: reader.token()?, line });
        }
        let taken = &before[..before.len() - reader.rest.len()];
        line += taken.iter().filter(|octet| **octet == b'\n').count() as u64;
    }
    Some(tokens)
}

struct Reader<'a> {
    rest: &'a [u8],
    dialect: Dialect,
}

impl<'a> Reader<'a> {
    /// Whether there was a space or a comment to skip.
    fn skip_blank(&mut self) -> Option<bool> {
        let is_mysql = self.dialect == Dialect::MySql;
        match self.rest {
            [b'-', b'-', ..] => _ = self.take_while(|octet| octet != b'\n'),
            [b'#', ..] if is_mysql => _ = self.take_while(|octet| octet != b'\n'),
            [b'/', b'*', ..] => self.skip_comment()?,
            _ => return Some(!self.take_while(|octet| octet.is_ascii_whitespace()).is_empty()),
        }
        Some(true)
    }

    /// Skips a block comment. Only in Postgres do they nest.
    fn skip_comment(&mut self) -> Option<()> {
        let mut depth = 0_usize;
        loop {
            match self.rest {
                [b'/', b'*', ..] if depth == 0 || self.dialect == Dialect::Postgres => depth += 1,
                [b'*', b'/', ..] => depth -= 1,
                _ => {
                    self.take(1)?;
                    continue;
                }
            }
            self.take(2)?;
            if depth == 0 {
                return Some(());
            }
        }
    }

    fn token(&mut self) -> Option<Kind> {
        let is_mysql = self.dialect == Dialect::MySql;
        let text = |octets: &[u8]| String::from_utf8_lossy(octets).into_owned();
        Some(match self.rest {
            [b'"', ..] if is_mysql => Kind::Text(self.quoted(true)?),
            [b'"' | b'`', ..] => Kind::QuotedName(text(&self.quoted(false)?)),
            [b'\'', ..] => Kind::Text(self.quoted(is_mysql)?),
            [prefix, b'\'', ..] if b"bBeEnNxX".contains(prefix) => {
                self.take(1)?;
                match prefix.to_ascii_lowercase() {
                    b'b' => self.quoted(false).map(|_| Kind::Mark(b'b'))?,
                    b'x' => Kind::Hex(text(&self.quoted(false)?)),
                    other => Kind::Text(self.quoted(is_mysql || other == b'e')?),
                }
            }
            [b'$', ..] if !is_mysql => self.skip_dollars().map(|()| Kind::Mark(b'$'))?,
            [b'0'..=b'9', ..] => {
                let run = self.take_while(|octet| is_in_word(octet) || octet == b'.');
                match run.strip_prefix(b"0x") {
                    Some(digits) => Kind::Hex(text(digits)),
                    None if run.iter().all(|it| b"0123456789.eE".contains(it)) => {
                        Kind::Number(text(run))
                    }
                    None => Kind::Word(text(run)),
                }
            }
            [first, ..] if is_in_word(*first) => Kind::Word(text(self.take_while(is_in_word))),
            _ => Kind::Mark(self.take(1)?[0]),
        })
    }

    /// Reads from the quotation mark that comes next to the one that closes it. Inside, that mark
    /// is written twice.
    fn quoted(&mut self, has_escapes: bool) -> Option<Vec<u8>> {
        let mark = self.take(1)?[0];
        let mut octets = Vec::new();
        loop {
            match self.take(1)?[0] {
                b'\\' if has_escapes => match self.take(1)?[0] {
                    // Postgres's escapes by number stay as they are, and no key field takes them.
                    number @ (b'0'..=b'7' | b'u' | b'U' | b'x')
                        if self.dialect == Dialect::Postgres =>
                    {
                        octets.extend([b'\\', number])
                    }
                    b'0' => octets.push(0),
                    b'b' => octets.push(8),
                    b'n' => octets.push(b'\n'),
                    b'r' => octets.push(b'\r'),
                    b't' => octets.push(b'\t'),
                    b'Z' => octets.push(0x1a),
                    // These two are escapes only in a pattern.
                    wildcard @ (b'%' | b'_') => octets.extend([b'\\', wildcard]),
                    other => octets.push(other),
                },
                octet if octet != mark => octets.push(octet),
                _ if self.rest.first() == Some(&mark) => octets.extend(self.take(1)?),
                _ => return Some(octets),
            }
        }
    }

    /// Skips `$tag$ ... $tag$`, or a lone `$`.
    fn skip_dollars(&mut self) -> Option<()> {
        let name = self.rest[1..].iter().take_while(|it| is_in_word(**it) && **it != b'$').count();
        if self.rest.get(1 + name) != Some(&b'$') {
            return self.take(1).map(drop);
        }
        let tag = self.take(name + 2)?;
        self.take(memchr::memmem::find(self.rest, tag)? + tag.len()).map(drop)
    }

    fn take(&mut self, length: usize) -> Option<&'a [u8]> {
        self.rest.split_off(..length)
    }

    fn take_while(&mut self, belongs: impl Fn(u8) -> bool) -> &'a [u8] {
        let length = self.rest.iter().take_while(|octet| belongs(**octet)).count();
        self.take(length).unwrap_or_default()
    }
}

fn is_in_word(octet: u8) -> bool {
    octet.is_ascii_alphanumeric() || matches!(octet, b'_' | b'$' | 0x80..)
}

#[cfg(test)]
mod tests {
    use super::{Dialect::*, Kind::*, *};

    fn kinds(sql: &str, dialect: Dialect) -> Option<Vec<Kind>> {
        Some(split(sql.as_bytes(), dialect, 1)?.into_iter().map(|token| token.kind).collect())
    }

    #[test]
    fn each_dialect_has_its_own_quotations_and_comments() {
        let text = |octets: &[u8]| Text(octets.into());
        let mysql = r#"`a``b` "c" 'd''\'\0\Z\%' 0x1F X'2e' b'1' /* /* */ 3gpp 1.5 # ';"#;
        let expected = [
            QuotedName("a`b".into()),
            text(b"c"),
            text(b"d''\0\x1a\\%"),
            Hex("1F".into()),
            Hex("2e".into()),
            Mark(b'b'),
            Word("3gpp".into()),
            Number("1.5".into()),
        ];
        assert_eq!(kinds(mysql, MySql).unwrap(), expected);
        let postgres = r#""c" '\' E'\\x' $f$ '; $$ $f$ /* /* */ ' */ $1 -- ';"#;
        let expected = [
            QuotedName("c".into()),
            text(b"\\"),
            text(b"\\x"),
            Mark(b'$'),
            Mark(b'$'),
            Number("1".into()),
        ];
        assert_eq!(kinds(postgres, Postgres).unwrap(), expected);
    }

    #[test]
    fn what_is_left_open_gives_nothing() {
        for sql in ["'a", "'a''", "\"a", "/*/", "/* /* */", "$$ $", "x'"] {
            assert_eq!(kinds(sql, Postgres), None, "{sql}");
        }
    }
}
