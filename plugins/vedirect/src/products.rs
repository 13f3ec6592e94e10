//! Product ids: the name of each, and the family whose registers it has.

/// The same register has different scales in different families.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Family {
    Bmv,
    Shunt,
    Mppt,
    MpptRs,
    Inverter,
    InverterRs,
    AcCharger,
    OrionXs,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Product {
    pub family: Family,
    series: &'static str,
    model: &'static str,
}

impl Product {
    pub fn find(id: u16) -> Option<Product> {
        SERIES.iter().find_map(|&(series, family, models)| {
            models.iter().find(|(known, _)| *known == id).map(|&(_, model)| Product { family, series, model })
        })
    }

    pub fn name(&self) -> String {
        [self.series, self.model].concat()
    }

    /// The amperes that a charger's name states, as in `24/8 (1)` or `12V/12V-50A`.
    pub fn rated_current(&self) -> Option<f64> {
        if self.model == "1400" {
            // This Orion is named after its watts.
            return Some(50.0);
        }
        let (_, amperes) = self.model.split(' ').next()?.rsplit_once(['/', '-'])?;
        amperes.trim_end_matches('A').parse().ok()
    }
}

/// The start of the name, the family, and each id with the rest of the name.
type Series = (&'static str, Family, &'static [(u16, &'static str)]);

#[rustfmt::skip]
const SERIES: &[Series] = &[
    ("BMV-", Family::Bmv, &[
        (0x0200, "600S"), (0x0201, "602S"), (0x0202, "600HS"), (0x0203, "700"), (0x0204, "702"),
        (0x0205, "700H"), (0xA380, "710 Smart"), (0xA381, "712 Smart"), (0xA382, "710H Smart"),
        (0xA383, "712 Smart Rev2"), (0xC034, "800 Smart"),
    ]),
    ("BlueSolar MPPT ", Family::Mppt, &[
        (0x0300, "70/15"), (0xA040, "75/50"), (0xA041, "150/35"), (0xA042, "75/15"), (0xA043, "100/15"),
        (0xA044, "100/30"), (0xA045, "100/50"), (0xA046, "150/70"), (0xA047, "150/100"),
        (0xA048, "75/50 rev2"), (0xA049, "100/50 rev2"), (0xA04A, "100/30 rev2"), (0xA04B, "150/35 rev2"),
        (0xA04C, "75/10"), (0xA04D, "150/45"), (0xA04E, "150/60"), (0xA04F, "150/85"), (0xA066, "100/20"),
        (0xA067, "100/20 48V"), (0xA06F, "150/45 rev2"), (0xA070, "150/60 rev2"), (0xA071, "150/70 rev2"),
        (0xA076, "100/30 rev3"), (0xA077, "100/50 rev3"), (0xA078, "150/35 rev3"), (0xA079, "75/10 rev2"),
        (0xA07A, "75/15 rev2"), (0xA07B, "100/15 rev2"), (0xA07C, "75/10 rev3"), (0xA07D, "75/15 rev3"),
    ]),
    ("SmartSolar MPPT ", Family::Mppt, &[
        (0xA050, "250/100"), (0xA051, "150/100"), (0xA052, "150/85"), (0xA053, "75/15"), (0xA054, "75/10"),
        (0xA055, "100/15"), (0xA056, "100/30"), (0xA057, "100/50"), (0xA058, "150/35"),
        (0xA059, "150/100 rev2"), (0xA05A, "150/85 rev2"), (0xA05B, "250/70"), (0xA05C, "250/85"),
        (0xA05D, "250/60"), (0xA05E, "250/45"), (0xA05F, "100/20"), (0xA060, "100/20 48V"),
        (0xA061, "150/45"), (0xA062, "150/60"), (0xA063, "150/70"), (0xA064, "250/85 rev2"),
        (0xA065, "250/100 rev2"), (0xA068, "250/60 rev2"), (0xA069, "250/70 rev2"), (0xA06A, "150/45 rev2"),
        (0xA06B, "150/60 rev2"), (0xA06C, "150/70 rev2"), (0xA06D, "150/85 rev3"), (0xA06E, "150/100 rev3"),
        (0xA073, "150/45 rev3"), (0xA074, "75/10 rev2"), (0xA075, "75/15 rev2"), (0xA07E, "100/30 12V"),
        (0xA080, "250/60 rev3"), (0xA081, "250/70 rev3"),
    ]),
    ("All-In-1 SmartSolar MPPT ", Family::Mppt, &[
        (0xA07F, "75/15 12V"),
    ]),
    ("SmartSolar MPPT VE.Can ", Family::Mppt, &[
        (0xA102, "150/70"), (0xA103, "150/45"), (0xA104, "150/60"), (0xA105, "150/85"), (0xA106, "150/100"),
        (0xA107, "250/45"), (0xA108, "250/60"), (0xA109, "250/70"), (0xA10A, "250/85"), (0xA10B, "250/100"),
        (0xA10C, "150/70 rev2"), (0xA10D, "150/85 rev2"), (0xA10E, "150/100 rev2"), (0xA114, "250/70 rev2"),
        (0xA115, "250/100 rev2"), (0xA116, "250/85 rev2"),
    ]),
    ("BlueSolar MPPT VE.Can ", Family::Mppt, &[
        (0xA10F, "150/100"), (0xA112, "250/70"), (0xA113, "250/100"), (0xA117, "150/100 rev2"),
    ]),
    ("SmartSolar MPPT RS ", Family::MpptRs, &[
        (0xA110, "450/100"), (0xA111, "450/200"),
    ]),
    ("Phoenix Inverter ", Family::Inverter, &[
        (0xA201, "12V 250VA 230V"), (0xA202, "24V 250VA 230V"), (0xA204, "48V 250VA 230V"),
        (0xA211, "12V 375VA 230V"), (0xA212, "24V 375VA 230V"), (0xA214, "48V 375VA 230V"),
        (0xA221, "12V 500VA 230V"), (0xA222, "24V 500VA 230V"), (0xA224, "48V 500VA 230V"),
        (0xA231, "12V 250VA 230V"), (0xA232, "24V 250VA 230V"), (0xA234, "48V 250VA 230V"),
        (0xA239, "12V 250VA 120V"), (0xA23A, "24V 250VA 120V"), (0xA23C, "48V 250VA 120V"),
        (0xA241, "12V 375VA 230V"), (0xA242, "24V 375VA 230V"), (0xA244, "48V 375VA 230V"),
        (0xA249, "12V 375VA 120V"), (0xA24A, "24V 375VA 120V"), (0xA24C, "48V 375VA 120V"),
        (0xA251, "12V 500VA 230V"), (0xA252, "24V 500VA 230V"), (0xA254, "48V 500VA 230V"),
        (0xA259, "12V 500VA 120V"), (0xA25A, "24V 500VA 120V"), (0xA25C, "48V 500VA 120V"),
        (0xA261, "12V 800VA 230V"), (0xA262, "24V 800VA 230V"), (0xA264, "48V 800VA 230V"),
        (0xA269, "12V 800VA 120V"), (0xA26A, "24V 800VA 120V"), (0xA26C, "48V 800VA 120V"),
        (0xA271, "12V 1200VA 230V"), (0xA272, "24V 1200VA 230V"), (0xA274, "48V 1200VA 230V"),
        (0xA279, "12V 1200VA 120V"), (0xA27A, "24V 1200VA 120V"), (0xA27C, "48V 1200VA 120V"),
        (0xA281, "12V 1600VA 230V"), (0xA282, "24V 1600VA 230V"), (0xA284, "48V 1600VA 230V"),
        (0xA291, "12V 2000VA 230V"), (0xA292, "24V 2000VA 230V"), (0xA294, "48V 2000VA 230V"),
        (0xA2A1, "12V 3000VA 230V"), (0xA2A2, "24V 3000VA 230V"), (0xA2A4, "48V 3000VA 230V"),
        (0xA2E1, "12V 800VA 230V"), (0xA2E2, "24V 800VA 230V"), (0xA2E4, "48V 800VA 230V"),
        (0xA2E9, "12V 800VA 120V"), (0xA2EA, "24V 800VA 120V"), (0xA2EC, "48V 800VA 120V"),
        (0xA2F1, "12V 1200VA 230V"), (0xA2F2, "24V 1200VA 230V"), (0xA2F4, "48V 1200VA 230V"),
        (0xA2F9, "12V 1200VA 120V"), (0xA2FA, "24V 1200VA 120V"), (0xA2FC, "48V 1200VA 120V"),
    ]),
    ("Phoenix Inverter Smart ", Family::Inverter, &[
        (0xA2B1, "12V 5000VA 230V"), (0xA2B2, "24V 5000VA 230V"), (0xA2B4, "48V 5000VA 230V"),
    ]),
    ("Blue Smart IP65 Charger ", Family::AcCharger, &[
        (0xA301, "12/10"), (0xA302, "12/15"), (0xA303, "24/8"), (0xA304, "12/5"), (0xA305, "12/7"),
        (0xA306, "24/5"), (0xA307, "12/4"), (0xA30A, "12/25"), (0xA30B, "24/13"), (0xA30C, "6V/12V-1.1A"),
        (0xA30F, "12/7"), (0xA338, "12/10"), (0xA339, "12/15"), (0xA33A, "24/5"), (0xA33B, "24/8"),
        (0xA33C, "12/5"),
    ]),
    ("Blue Smart IP65s Charger ", Family::AcCharger, &[
        (0xA308, "12/4"), (0xA309, "12/5"), (0xA30D, "12/4"), (0xA30E, "12/5"),
    ]),
    ("Blue Smart IP67 Charger ", Family::AcCharger, &[
        (0xA310, "12/7"), (0xA311, "12/13"), (0xA312, "24/5"), (0xA313, "12/17"), (0xA314, "12/25"),
        (0xA315, "24/8"), (0xA316, "24/12"), (0xA317, "12/7"), (0xA318, "12/13"), (0xA319, "24/5"),
        (0xA31A, "12/17"), (0xA31B, "12/25"), (0xA31C, "24/8"), (0xA31D, "24/12"),
    ]),
    ("Blue Smart IP22 Charger ", Family::AcCharger, &[
        (0xA320, "12/15 (1)"), (0xA321, "12/15 (3)"), (0xA322, "12/20 (1)"), (0xA323, "12/20 (3)"),
        (0xA324, "12/30 (1)"), (0xA325, "12/30 (3)"), (0xA326, "24/8 (1)"), (0xA327, "24/8 (3)"),
        (0xA328, "24/12 (1)"), (0xA329, "24/12 (3)"), (0xA32A, "24/16 (1)"), (0xA32B, "24/16 (3)"),
        (0xA32C, "12/15 (1)"), (0xA32D, "12/15 (3)"), (0xA32E, "12/20 (1)"), (0xA32F, "12/20 (3)"),
        (0xA330, "12/30 (1)"), (0xA331, "12/30 (3)"), (0xA332, "24/8 (1)"), (0xA333, "24/8 (3)"),
        (0xA334, "24/12 (1)"), (0xA335, "24/12 (3)"), (0xA336, "24/16 (1)"), (0xA337, "24/16 (3)"),
    ]),
    ("Phoenix Smart IP43 Charger ", Family::AcCharger, &[
        (0xA340, "12/50 (1+1)"), (0xA341, "12/50 (3)"), (0xA342, "24/25 (1+1)"), (0xA343, "24/25 (3)"),
        (0xA344, "12/30 (1+1)"), (0xA345, "12/30 (3)"), (0xA346, "24/16 (1+1)"), (0xA347, "24/16 (3)"),
        (0xA350, "12/50 (1+1) 120-240V"), (0xA351, "12/50 (3) 120-240V"), (0xA352, "24/25 (1+1) 120-240V"),
        (0xA353, "24/25 (3) 120-240V"), (0xA354, "12/30 (1+1) 120-240V"), (0xA355, "12/30 (3) 120-240V"),
        (0xA356, "24/16 (1+1) 120-240V"), (0xA357, "24/16 (3) 120-240V"),
    ]),
    ("SmartShunt ", Family::Shunt, &[
        (0xA389, "500A/50mV"), (0xA38A, "1000A/50mV"), (0xA38B, "2000A/50mV"), (0xA38C, "IP67 500A/50mV"),
        (0xA38D, "IP67 1000A/50mV"), (0xA38E, "IP67 2000A/50mV"), (0xC030, "IP65 500A/50mV"),
        (0xC031, "IP65 1000A/50mV"), (0xC032, "IP65 2000A/50mV"), (0xC035, "IP65 500A/50mV"),
        (0xC036, "IP65 1000A/50mV"), (0xC037, "IP65 2000A/50mV"), (0xC038, "300A/50mV"),
    ]),
    ("Orion XS ", Family::OrionXs, &[
        (0xA3F0, "12V/12V-50A"), (0xA3F1, "1400"), (0xA3F2, "12V/12V-70A"),
    ]),
    ("Inverter RS ", Family::InverterRs, &[
        (0xA401, "Solar 48V/6000VA/80A"), (0xA402, "48V/6000VA"),
    ]),
    ("Multi RS Solar ", Family::InverterRs, &[
        (0xA441, "48V/6000VA/100A"), (0xA442, "48V/6000VA/100A"), (0xA443, "48V/6000VA/100A"),
        (0xA444, "48V/6000VA/100A"),
    ]),
];

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_listed_product_has_its_name() {
        let Some(path) = busloom_testkit::shared("protocols/vedirect/products.tsv") else { return };
        for line in std::fs::read_to_string(path).unwrap().lines().skip(1) {
            let [id, name, _] = line.split('\t').collect::<Vec<_>>()[..] else { panic!("{line}") };
            assert_eq!(Product::find(u16::from_str_radix(&id[2..], 16).unwrap()).unwrap().name(), name);
        }
    }

    #[test]
    fn rating_is_read_from_the_name() {
        let ratings =
            [(0xA060, 20.0), (0xA332, 8.0), (0xA30C, 1.1), (0xA3F0, 50.0), (0xA3F1, 50.0), (0xA3F2, 70.0)];
        for (id, amperes) in ratings {
            assert_eq!(Product::find(id).unwrap().rated_current(), Some(amperes));
        }
    }
}
