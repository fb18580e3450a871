/// Declares an enum with one fixed name and one fixed number per variant. The names are what
/// operators type and what the database holds; the numbers are those of the gRPC API.
#[macro_export]
macro_rules! named_enum {
    ($(#[$meta:meta])* $vis:vis enum $name:ident {
        $($(#[$variant_meta:meta])* $variant:ident = ($number:literal, $text:literal),)+
    }) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        $(#[$meta])*
        $vis enum $name {
            $($(#[$variant_meta])* $variant = $number,)+
        }

        impl $name {
            pub const ALL: &[Self] = &[$(Self::$variant,)+];

            pub const fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $text,)+
                }
            }
        }

        impl ::std::convert::TryFrom<i32> for $name {
            type Error = $crate::Invalid;

            fn try_from(number: i32) -> ::std::result::Result<Self, $crate::Invalid> {
                match number {
                    $($number => Ok(Self::$variant),)+
                    _ => Err($crate::Invalid::new(
                        format!("expected one of {}", [$($text),+].join(", ")),
                    )),
                }
            }
        }

        impl ::std::str::FromStr for $name {
            type Err = $crate::Invalid;

            fn from_str(text: &str) -> ::std::result::Result<Self, $crate::Invalid> {
                // JSON output spells these names with underscores.
                let letters = |c: u8| if c == b'_' { b'-' } else { c.to_ascii_lowercase() };
                let is_named = |it: &&Self| it.name().bytes().map(letters).eq(text.bytes().map(letters));
                let found = Self::ALL.iter().find(is_named);
                Self::try_from(found.map_or(-1, |it| *it as i32))
            }
        }

        impl ::std::fmt::Display for $name {
            fn fmt(&self, f: &mut ::std::fmt::Formatter<'_>) -> ::std::fmt::Result {
                f.pad(self.name())
            }
        }
    };
}
