//! Text with placeholders, such as `{fabric}-{node}`, from which a profile makes labels and TXT strings.

use std::io::Write;

use serde::Deserialize;

#[derive(Clone, Debug, Deserialize)]
#[serde(try_from = "String")]
pub(crate) struct Template(Vec<Part>);

#[derive(Clone, Debug)]
enum Part {
    Text(Vec<u8>),
    Hex(Source, usize),
    Index,
    Copy,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Source {
    Device,
    Node,
    Fabric,
    Boot,
}

/// What the placeholders stand for in one service of one device.
#[derive(Clone, Copy)]
pub(super) struct Values {
    pub(super) device: u64,
    pub(super) node: u64,
    pub(super) fabric: u64,
    pub(super) boot: u64,
    pub(super) index: u32,
    pub(super) copy: u32,
}

impl Template {
    /// Text in which braces have no meaning.
    pub(crate) fn literal(text: &str) -> Self {
        Self(vec![Part::Text(text.into())])
    }

    pub(super) fn per_device() -> Self {
        Self(vec![Part::Hex(Source::Device, 16)])
    }

    /// Replaces the contents of `out` with the text, its placeholders filled in.
    pub(super) fn render(&self, values: &Values, out: &mut Vec<u8>) {
        out.clear();
        for part in &self.0 {
            match *part {
                Part::Text(ref text) => out.extend_from_slice(text),
                Part::Hex(source, digits) => {
                    let value = match source {
                        Source::Device => values.device,
                        Source::Node => values.node,
                        Source::Fabric => values.fabric,
                        Source::Boot => values.boot,
                    };
                    let digit =
                        |place: usize| b"0123456789ABCDEF"[(value >> (4 * place)) as usize & 15];
                    out.extend((0..digits).rev().map(digit));
                }
                Part::Index => drop(write!(out, "{}", values.index)),
                Part::Copy => drop(write!(out, "{}", values.copy)),
            }
        }
    }

    pub(super) fn differs_between_devices(&self) -> bool {
        self.0.iter().any(|part| match part {
            Part::Hex(source, _) => *source != Source::Fabric,
            Part::Index => true,
            Part::Text(_) | Part::Copy => false,
        })
    }

    pub(super) fn differs_between_boots(&self) -> bool {
        self.0
            .iter()
            .any(|part| matches!(part, Part::Hex(Source::Boot, _)))
    }
}

impl TryFrom<String> for Template {
    type Error = String;

    fn try_from(source: String) -> Result<Self, String> {
        let mut parts = Vec::new();
        let mut rest = source.as_str();
        while let Some((text, after)) = rest.split_once('{') {
            parts.push(Part::Text(text.into()));
            if let Some(after) = after.strip_prefix('{') {
                parts.push(Part::Text(b"{".into()));
                rest = after;
                continue;
            }
            let (inside, after) = after
                .split_once('}')
                .ok_or("a `{` is not closed; write `{{` for the character itself")?;
            parts.push(placeholder(inside)?);
            rest = after;
        }
        parts.push(Part::Text(rest.into()));
        parts.retain(|part| !matches!(part, Part::Text(text) if text.is_empty()));
        Ok(Self(parts))
    }
}

fn placeholder(inside: &str) -> Result<Part, String> {
    let (name, digits) = inside.split_once(':').unwrap_or((inside, "16"));
    let source = match name {
        "device" => Source::Device,
        "node" => Source::Node,
        "fabric" => Source::Fabric,
        "boot" => Source::Boot,
        _ if inside == "index" => return Ok(Part::Index),
        _ if inside == "copy" => return Ok(Part::Copy),
        _ => {
            return Err(format!(
                "unknown placeholder {{{inside}}}; there are {{device}}, {{node}}, {{fabric}}, {{boot}}, {{index}} and {{copy}}"
            ));
        }
    };
    match digits.parse() {
        Ok(digits @ 1..=16) => Ok(Part::Hex(source, digits)),
        _ => Err(format!(
            "{{{inside}}}: the width must be 1 to 16 hex digits"
        )),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn placeholders_are_replaced_and_other_text_is_kept() {
        let values = Values {
            device: 0xabc,
            node: 1,
            fabric: 0x1234_5678,
            boot: 0xff,
            index: 70,
            copy: 2,
        };
        let template =
            Template::try_from("é {device} {fabric:4}.{boot:3}{{x} {index}/{copy}".to_owned())
                .unwrap();
        let mut out = b"old".to_vec();
        template.render(&values, &mut out);
        assert_eq!(
            String::from_utf8(out).unwrap(),
            "é 0000000000000ABC 5678.0FF{x} 70/2"
        );
    }

    #[test]
    fn mistakes_are_named() {
        for (source, cause) in [
            ("{serial}", "unknown"),
            ("{index:3}", "unknown"),
            ("a{node", "not closed"),
            ("{boot:17}", "width"),
            ("{boot:0}", "width"),
        ] {
            assert!(
                Template::try_from(source.to_owned())
                    .unwrap_err()
                    .contains(cause),
                "{source}"
            );
        }
    }
}
