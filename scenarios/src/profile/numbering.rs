use mbspec_wire::Table;
use schemars::JsonSchema;
use serde::Deserialize;

/// How a manual numbers its items.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Numbering {
    /// From 0, as on the wire.
    #[default]
    Wire,
    OneBased,
    /// From 1, after a digit that names the table: 40001 or 400001.
    Modicon,
}

impl Numbering {
    /// The wire address of an item that is given either by that address or by the manual's number.
    pub(crate) fn resolve(self, table: Table, address: Option<u16>, number: Option<u32>) -> Result<u16, String> {
        match (address, number) {
            (Some(address), None) => Ok(address),
            (None, Some(number)) => self
                .address(table, number)
                .ok_or(format!("no {} has the number {number} in this numbering", table.item())),
            _ => Err("give either `address`, as on the wire, or `number`, as in the manual".to_owned()),
        }
    }

    fn address(self, table: Table, number: u32) -> Option<u16> {
        let digit = match table {
            Table::Coils => 0,
            Table::Discrete => 1,
            Table::Input => 3,
            Table::Holding => 4,
        };
        let first = match self {
            Self::Wire => 0,
            Self::OneBased => 1,
            Self::Modicon if digit != 0 && number / 10_000 == digit => digit * 10_000 + 1,
            Self::Modicon => digit * 100_000 + 1,
        };
        number.checked_sub(first)?.try_into().ok()
    }
}

#[cfg(test)]
mod tests {
    use rstest::rstest;

    use super::*;

    // Camille Bauer, Modbus-Grundlagen, 1.4: 40108, 108 and wire address 107 are one register.
    #[rstest]
    #[case(Numbering::Modicon, Table::Holding, 40_108, Some(107))]
    #[case(Numbering::Modicon, Table::Holding, 400_108, Some(107))]
    #[case(Numbering::OneBased, Table::Holding, 108, Some(107))]
    #[case(Numbering::Wire, Table::Holding, 40_000, Some(40_000))]
    #[case(Numbering::Modicon, Table::Coils, 2, Some(1))]
    #[case(Numbering::Modicon, Table::Input, 40_108, None)]
    #[case(Numbering::Modicon, Table::Holding, 40_000, None)]
    #[case(Numbering::OneBased, Table::Holding, 0, None)]
    fn numbers_become_wire_addresses(
        #[case] numbering: Numbering,
        #[case] table: Table,
        #[case] number: u32,
        #[case] address: Option<u16>,
    ) {
        assert_eq!(numbering.address(table, number), address);
    }
}
