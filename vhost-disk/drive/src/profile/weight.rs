//! Weighs a YAML document with its aliases expanded, and keeps none of it.

use std::fmt;

use serde::de::{self, DeserializeSeed, EnumAccess, MapAccess, SeqAccess, VariantAccess};
use smrlab_units::Bytes;

/// Far above any imported layout.
const HEAVIEST: Bytes = Bytes::mib(256);
const NODE: Bytes = Bytes(size_of::<serde_yaml::Value>() as u64);

pub(super) fn check(text: &str) -> serde_yaml::Result<()> {
    Scale(&mut Bytes(0)).deserialize(serde_yaml::Deserializer::from_str(text))
}

struct Scale<'a>(&'a mut Bytes);

impl Scale<'_> {
    fn add<E: de::Error>(&mut self, weight: Bytes) -> Result<(), E> {
        *self.0 += weight;
        if *self.0 > HEAVIEST {
            return Err(E::custom(format!("with its aliases expanded, it is over {HEAVIEST}")));
        }
        Ok(())
    }
}

impl<'de> DeserializeSeed<'de> for Scale<'_> {
    type Value = ();

    fn deserialize<D: de::Deserializer<'de>>(mut self, source: D) -> Result<(), D::Error> {
        self.add(NODE)?;
        source.deserialize_any(self)
    }
}

macro_rules! weightless {
    ($($visit:ident($($value:ty)?),)*) => {$(
        fn $visit<E>(self $(, _: $value)?) -> Result<(), E> {
            Ok(())
        }
    )*};
}

impl<'de> de::Visitor<'de> for Scale<'_> {
    type Value = ();

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("a value")
    }

    weightless!(
        visit_unit(),
        visit_none(),
        visit_bool(bool),
        visit_i64(i64),
        visit_u64(u64),
        visit_f64(f64),
    );

    fn visit_str<E: de::Error>(mut self, text: &str) -> Result<(), E> {
        self.add(Bytes::of(text.as_bytes()))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut list: A) -> Result<(), A::Error> {
        while list.next_element_seed(Scale(self.0))?.is_some() {}
        Ok(())
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<(), A::Error> {
        while map.next_key_seed(Scale(self.0))?.is_some() {
            map.next_value_seed(Scale(self.0))?;
        }
        Ok(())
    }

    fn visit_enum<A: EnumAccess<'de>>(self, tagged: A) -> Result<(), A::Error> {
        tagged.variant_seed(Scale(self.0))?.1.newtype_variant_seed(self)
    }
}
