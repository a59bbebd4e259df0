//! From a tree to any serde type, with each error placed at the node that caused it.

use serde::de::value::StrDeserializer;
use serde::de::{self, DeserializeOwned, DeserializeSeed, Deserializer, Error as _, Visitor};

use crate::{Entry, Meaning, Node, Problem, Result, Value};

impl Node {
    /// Reads the node as a `T`.
    pub fn to<T: DeserializeOwned>(&self) -> Result<T> {
        self.feed(std::marker::PhantomData)
    }

    fn feed<'de, S: DeserializeSeed<'de>>(&self, seed: S) -> Result<S::Value> {
        seed.deserialize(self).map_err(|problem| problem.at(&self.origin))
    }

    /// A blank node reads as an empty map. A key in `optional` whose value is blank is skipped, so
    /// that it gets its default.
    fn visit_entries<'de, V: Visitor<'de>>(
        &self,
        optional: &[&str],
        visitor: V,
    ) -> Result<V::Value> {
        let entries = match &self.value {
            Value::Map(map) => Some(map),
            Value::List(_) => return Err(Problem::invalid_type(de::Unexpected::Seq, &visitor)),
            _ if self.is_null() => None,
            _ => return self.deserialize_any(visitor),
        };
        let given = |(key, entry): &(&String, &Entry)| {
            !(entry.node.is_null() && optional.contains(&key.as_str()))
        };
        let rest = entries.into_iter().flatten().filter(given);
        visitor.visit_map(Entries { rest, current: None })
    }
}

macro_rules! read_as {
    ($target:ident: $($method:ident)*) => {$(
        fn $method<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
            self.$target(visitor)
        }
    )*};
}

impl<'de> Deserializer<'de> for &Node {
    type Error = Problem;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        match &self.value {
            Value::List(items) => visit_items(items, visitor),
            Value::Map(_) => self.visit_entries(&[], visitor),
            Value::Scalar { spelling, meaning } => match *meaning {
                Meaning::Null => visitor.visit_unit(),
                Meaning::Bool(value) => visitor.visit_bool(value),
                Meaning::Unsigned(number) => visitor.visit_u64(number),
                Meaning::Negative(number) => visitor.visit_i64(number),
                Meaning::Float(number) => visitor.visit_f64(number),
                Meaning::Text => visitor.visit_str(spelling),
            },
        }
    }

    /// Where text is wanted, `true` and `2024` are text.
    fn deserialize_str<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        match self.spelling() {
            Some(text) => visitor.visit_str(text),
            None => self.deserialize_any(visitor),
        }
    }

    /// A count may be written as `100_000` or `1e5`, and some editors put it in quotes.
    fn deserialize_u64<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        const EXACT_BELOW: f64 = (1_u64 << f64::MANTISSA_DIGITS) as f64;
        let digits = self.spelling().unwrap_or_default().replace('_', "");
        let with_exponent = || {
            let number: f64 = digits.parse().ok().filter(|_| digits.contains(['e', 'E']))?;
            ((0.0..EXACT_BELOW).contains(&number) && number.fract() == 0.0).then_some(number as u64)
        };
        match digits.parse().ok().or_else(with_exponent) {
            Some(number) => visitor.visit_u64(number),
            None => self.deserialize_any(visitor),
        }
    }

    /// Digits with a leading zero, such as `01`, are text to YAML but a number here.
    fn deserialize_f64<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        match self.spelling().and_then(|text| text.parse().ok()) {
            Some(number) if f64::is_finite(number) => visitor.visit_f64(number),
            _ => self.deserialize_any(visitor),
        }
    }

    /// YAML 1.1's `yes`, `no`, `on` and `off` are accepted where a switch is wanted.
    fn deserialize_bool<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        match self.spelling().map(str::to_lowercase).as_deref() {
            Some("true" | "yes" | "on") => visitor.visit_bool(true),
            Some("false" | "no" | "off") => visitor.visit_bool(false),
            _ => self.deserialize_any(visitor),
        }
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        if self.is_null() { visitor.visit_none() } else { visitor.visit_some(self) }
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(self, _: &str, visitor: V) -> Result<V::Value> {
        visitor.visit_newtype_struct(self)
    }

    fn deserialize_map<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        self.visit_entries(&[], visitor)
    }

    fn deserialize_struct<V: Visitor<'de>>(
        self,
        _: &str,
        fields: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value> {
        self.visit_entries(fields, visitor)
    }

    /// A name by itself, or a map from one name to its options.
    fn deserialize_enum<V: Visitor<'de>>(
        self,
        _: &str,
        names: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value> {
        let only = self.as_map().filter(|map| map.len() == 1).and_then(|map| map.first());
        match (self.spelling(), only) {
            (Some(name), _) => {
                visitor.visit_enum(Variant(name, &Node::new(Value::NULL, &self.origin).into()))
            }
            (_, Some((name, entry))) => visitor.visit_enum(Variant(name, entry)),
            _ => Err(Problem::new(format!("expected one of: {}", names.join(", ")))),
        }
    }

    read_as!(deserialize_str: deserialize_string deserialize_identifier);
    read_as!(deserialize_u64: deserialize_u8 deserialize_u16 deserialize_u32);

    serde::forward_to_deserialize_any! {
        i8 i16 i32 i64 f32 char bytes byte_buf unit unit_struct seq tuple tuple_struct
        ignored_any
    }
}

/// A tuple stops reading when it is full, so items that are left over are refused here.
fn visit_items<'de, V: Visitor<'de>>(items: &[Node], visitor: V) -> Result<V::Value> {
    let mut rest = Items(items.iter().enumerate());
    let value = visitor.visit_seq(&mut rest)?;
    match rest.0.next() {
        Some((wanted, _)) => {
            Err(Problem::new(format!("expected {wanted} items, but found {}", items.len())))
        }
        None => Ok(value),
    }
}

struct Items<'a>(std::iter::Enumerate<std::slice::Iter<'a, Node>>);

impl<'de> de::SeqAccess<'de> for Items<'_> {
    type Error = Problem;

    fn next_element_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<Option<S::Value>> {
        let Some((index, item)) = self.0.next() else { return Ok(None) };
        item.feed(seed).map(Some).map_err(|problem| problem.under_index(index))
    }
}

fn feed_key<'de, S: DeserializeSeed<'de>>(key: &str, entry: &Entry, seed: S) -> Result<S::Value> {
    seed.deserialize(StrDeserializer::<Problem>::new(key)).map_err(|error| error.at(&entry.origin))
}

struct Entries<'a, I> {
    rest: I,
    current: Option<(&'a String, &'a Entry)>,
}

impl<'de, 'a, I: Iterator<Item = (&'a String, &'a Entry)>> de::MapAccess<'de> for Entries<'a, I> {
    type Error = Problem;

    fn next_key_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<Option<S::Value>> {
        self.current = self.rest.next();
        self.current.map(|(key, entry)| feed_key(key, entry, seed)).transpose()
    }

    fn next_value_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<S::Value> {
        let (key, entry) = self.current.take().ok_or_else(|| Problem::new("a value has no key"))?;
        entry.node.feed(seed).map_err(|problem| problem.under(key))
    }
}

/// An enum's variant: its name, and its options.
struct Variant<'a>(&'a str, &'a Entry);

impl<'de> de::EnumAccess<'de> for Variant<'_> {
    type Error = Problem;
    type Variant = Self;

    fn variant_seed<S: DeserializeSeed<'de>>(self, seed: S) -> Result<(S::Value, Self)> {
        Ok((feed_key(self.0, self.1, seed)?, self))
    }
}

impl<'de> de::VariantAccess<'de> for Variant<'_> {
    type Error = Problem;

    fn unit_variant(self) -> Result<()> {
        let Self(name, Entry { node, .. }) = self;
        if node.is_null() || node.as_map().is_some_and(|map| map.is_empty()) {
            return Ok(());
        }
        Err(node.problem(format!("`{name}` takes no options")))
    }

    fn newtype_variant_seed<S: DeserializeSeed<'de>>(self, seed: S) -> Result<S::Value> {
        self.1.node.feed(seed).map_err(|problem| problem.under(self.0))
    }

    fn tuple_variant<V: Visitor<'de>>(self, _: usize, visitor: V) -> Result<V::Value> {
        self.1.node.deserialize_any(visitor).map_err(|problem| problem.under(self.0))
    }

    fn struct_variant<V: Visitor<'de>>(
        self,
        fields: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value> {
        self.1.node.visit_entries(fields, visitor).map_err(|problem| problem.under(self.0))
    }
}
