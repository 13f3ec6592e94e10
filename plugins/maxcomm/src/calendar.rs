//! A device's clock: local time without a zone.

use std::fmt;

use busloom_plugin_api::WallClock;

use crate::frame::numbers;

pub const DAY_S: u32 = 86_400;

/// A day. In the record of a month the day is 0, and in that of a year the month too.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Date {
    pub year: u32,
    pub month: u32,
    pub day: u32,
}

impl Date {
    pub fn new(year: u32, month: u32, day: u32) -> Option<Date> {
        ((1970..=9999).contains(&year) && month <= 12 && day <= 31).then_some(Date { year, month, day })
    }

    pub fn unpack(packed: u32) -> Option<Date> {
        Date::new(packed >> 16, packed >> 8 & 0xFF, packed & 0xFF)
    }

    pub fn pack(self) -> u32 {
        self.year << 16 | self.month << 8 | self.day
    }

    fn month_lengths(year: u32) -> [u32; 12] {
        let leap = year.is_multiple_of(4) && (!year.is_multiple_of(100) || year.is_multiple_of(400));
        [31, 28 + u32::from(leap), 31, 30, 31, 30, 31, 31, 30, 31, 30, 31]
    }

    /// The days from the start of 1970 to that of `year`.
    fn days_before(year: u32) -> i64 {
        let since_year_one = |years: i64| years * 365 + years / 4 - years / 100 + years / 400;
        since_year_one(i64::from(year.max(1970)) - 1) - since_year_one(1969)
    }

    /// The day so many days after 1970-01-01, up to the year 9999.
    fn after(days: i64) -> Option<Date> {
        let earliest = u32::try_from(1970 + days / 366).ok()?;
        let year = (earliest..=9999).find(|year| Date::days_before(year + 1) > days)?;
        let (mut month, mut day) = (1, (days - Date::days_before(year)) as u32 + 1);
        for length in Date::month_lengths(year) {
            if day <= length {
                break;
            }
            (month, day) = (month + 1, day - length);
        }
        Some(Date { year, month, day })
    }
}

impl fmt::Display for Date {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}", self.year)?;
        [self.month, self.day]
            .iter()
            .take_while(|part| **part > 0)
            .try_for_each(|part| write!(f, "-{part:02}"))
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Moment {
    pub date: Date,
    /// Since midnight.
    pub seconds: u32,
}

impl Moment {
    pub fn new(date: Date, [hour, minute, second]: [u32; 3]) -> Option<Moment> {
        (hour < 24 && minute < 60 && second < 60)
            .then(|| Moment { date, seconds: hour * 3600 + minute * 60 + second })
    }

    /// From `date,seconds`, as in `SDAT`.
    pub fn parse(value: &str) -> Option<Moment> {
        let [date, seconds] = numbers(value)?;
        Some(Moment { date: Date::unpack(date)?, seconds }).filter(|_| seconds < DAY_S)
    }

    pub fn encode(self) -> String {
        format!("{:X},{:X}", self.date.pack(), self.seconds)
    }

    pub fn local(clock: WallClock) -> Moment {
        Moment::from_count(clock.unix_ms / 1000 + i64::from(clock.utc_offset_s))
    }

    /// From seconds since 1970.
    pub fn from_count(count: i64) -> Moment {
        let date = Date::after(count.max(0) / i64::from(DAY_S)).unwrap_or_default();
        Moment { date, seconds: count.rem_euclid(DAY_S.into()) as u32 }
    }

    /// Seconds since 1970.
    pub fn count(self) -> i64 {
        let Date { year, month, day } = self.date;
        let earlier = Date::month_lengths(year).into_iter().take(month.saturating_sub(1) as usize);
        let days = Date::days_before(year) + i64::from(earlier.sum::<u32>() + day) - 1;
        days * i64::from(DAY_S) + i64::from(self.seconds)
    }

    pub fn hour(self) -> u32 {
        self.seconds / 3600
    }

    pub fn minute(self) -> u32 {
        self.seconds / 60 % 60
    }

    pub fn time(self) -> String {
        format!("{:02}:{:02}:{:02}", self.hour(), self.minute(), self.seconds % 60)
    }
}

impl fmt::Display for Moment {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{} {}", self.date, self.time())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn counts_and_dates_agree_with_the_unix_calendar() {
        for (count, text) in [
            (0, "1970-01-01 00:00:00"),
            (951_782_400, "2000-02-29 00:00:00"),
            (1_735_689_599, "2024-12-31 23:59:59"),
            (4_107_542_400, "2100-03-01 00:00:00"),
            (253_402_300_799, "9999-12-31 23:59:59"),
        ] {
            let moment = Moment::from_count(count);
            assert_eq!((moment.to_string().as_str(), moment.count()), (text, count));
        }
    }
}
