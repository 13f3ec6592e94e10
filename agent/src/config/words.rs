//! Names as people write them: keys made from friendly names, and the nearest valid word.

const MAX_KEY: usize = 64;

/// These spellings are part of topics and of entities' identities, so no row may ever change.
const PLAIN_SPELLINGS: &[(&str, &str)] = &[
    ("àáâãäåāăą", "a"),
    ("æ", "ae"),
    ("çćĉċč", "c"),
    ("ďđð", "d"),
    ("èéêëēĕėęě", "e"),
    ("ĝğġģ", "g"),
    ("ĥħ", "h"),
    ("ìíîïĩīĭįı", "i"),
    ("ĵ", "j"),
    ("ķ", "k"),
    ("ĺļľŀł", "l"),
    ("ñńņň", "n"),
    ("òóôõöøōŏő", "o"),
    ("œ", "oe"),
    ("ŕŗř", "r"),
    ("śŝşšș", "s"),
    ("ß", "ss"),
    ("ţťŧț", "t"),
    ("þ", "th"),
    ("ùúûüũūŭůűų", "u"),
    ("ŵ", "w"),
    ("ýÿŷ", "y"),
    ("źżž", "z"),
];

/// The name in topics for a friendly name: "Dach Süd" gives `dach_sud`. A name that is already a key stays
/// as it is. `None` if it has no letter or digit.
pub fn key_for(name: &str) -> Option<String> {
    let name = name.to_lowercase();
    let mut key = String::new();
    let (mut gap, mut lossy) = (false, false);
    for letter in name.chars() {
        let mut own = [0; 4];
        let spelling = match letter {
            'a'..='z' | '0'..='9' | '_' | '-' => Some(&*letter.encode_utf8(&mut own)),
            // Accents that follow their letter, as macOS saves them, and apostrophes.
            '\u{300}'..='\u{36F}' | '\'' | '’' => continue,
            _ => PLAIN_SPELLINGS.iter().find(|(letters, _)| letters.contains(letter)).map(|row| row.1),
        };
        let Some(spelling) = spelling else {
            lossy |= letter.is_alphanumeric();
            gap = true;
            continue;
        };
        if std::mem::take(&mut gap)
            && !key.is_empty()
            && !key.ends_with(['_', '-'])
            && letter.is_alphanumeric()
        {
            key.push('_');
        }
        key.push_str(spelling);
    }
    if lossy || key.len() > MAX_KEY {
        // A checksum keeps apart names that differ only in what was dropped.
        key.truncate(MAX_KEY - 9);
        let joint = if key.is_empty() { "" } else { "_" };
        key = format!("{key}{joint}{:08x}", crc32fast::hash(name.trim().as_bytes()));
    }
    key.contains(|letter: char| letter.is_ascii_alphanumeric()).then_some(key)
}

fn folded(word: &str) -> String {
    word.chars()
        .filter(|letter| letter.is_alphanumeric())
        .take(MAX_KEY + 1)
        .collect::<String>()
        .to_lowercase()
}

/// The one word that `given` spells, whatever its case and punctuation: `VE.Direct` is `vedirect`.
pub fn spelled<'a>(given: &str, words: &'a [impl AsRef<str>]) -> Option<&'a str> {
    let words = || words.iter().map(AsRef::as_ref);
    let plain = folded(given);
    let mut alike = words().filter(|word| folded(word) == plain);
    words().find(|word| *word == given).or_else(|| alike.next().filter(|_| alike.next().is_none()))
}

/// A sentence that offers the valid word nearest to `given`, or all of them if none is near.
pub fn suggestion(given: &str, words: &[impl AsRef<str>]) -> String {
    const MAX_LISTED: usize = 24;
    let plain = folded(given);
    let mut ranked: Vec<(f64, &str)> = (words.iter().map(AsRef::as_ref))
        .map(|word| {
            let known = folded(word);
            let related =
                plain.len().min(known.len()) >= 3 && (known.contains(&plain) || plain.contains(&known));
            (strsim::normalized_damerau_levenshtein(&plain, &known) + if related { 0.3 } else { 0.0 }, word)
        })
        .collect();
    ranked.sort_by(|a, b| b.0.total_cmp(&a.0));
    match ranked.first() {
        None => "There is none to choose from.".into(),
        Some((likeness, word)) if *likeness >= 0.5 => format!("Did you mean \"{word}\"?"),
        Some((_, word)) if words.len() > MAX_LISTED => format!("The nearest is \"{word}\"."),
        Some(_) => {
            format!("Choose from: {}.", words.iter().map(AsRef::as_ref).collect::<Vec<_>>().join(", "))
        }
    }
}

/// Outside text for a message: quoted, short, and on one line.
pub fn quoted(text: &str) -> String {
    let end = text.floor_char_boundary(120);
    format!("{:?}", format!("{}{}", &text[..end], if end < text.len() { "…" } else { "" }))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn friendly_names_become_plain_keys() {
        for (name, key) in [
            ("roof-east_2", "roof-east_2"),
            ("Dach Süd", "dach_sud"),
            ("Dach Su\u{308}d", "dach_sud"),
            (" Große Łódź (alt) ", "grosse_lodz_alt"),
            ("Anna's boat - aft", "annas_boat-aft"),
            ("a/b+c#", "a_b_c"),
        ] {
            assert_eq!(key_for(name).as_deref(), Some(key));
        }
        assert_eq!([key_for(""), key_for("#/+"), key_for("--")], [None, None, None]);
    }

    #[test]
    fn names_in_other_scripts_stay_apart() {
        assert_ne!(key_for("Гараж 1").unwrap(), key_for("Крыша 1").unwrap());
    }

    #[test]
    fn any_key_fits_a_topic_and_is_its_own_key() {
        let mut random = fastrand::Rng::with_seed(7);
        let letters: Vec<char> = "aZ9_- /#+\0\nüßЖ屋\u{308}İ".chars().collect();
        for _ in 0..2000 {
            let name: String =
                (0..random.usize(..90)).map(|_| letters[random.usize(..letters.len())]).collect();
            let Some(key) = key_for(&name) else { continue };
            assert!(
                key.len() <= 64 && key.bytes().all(|b| matches!(b, b'a'..=b'z' | b'0'..=b'9' | b'_' | b'-'))
            );
            assert_eq!(key_for(&key), Some(key));
        }
    }

    #[test]
    fn case_and_punctuation_do_not_matter_unless_they_decide() {
        assert_eq!(spelled("VE.Direct", &["vebus", "vedirect"]), Some("vedirect"));
        assert_eq!(spelled("A.B", &["ab", "a_b"]), None);
        assert_eq!(spelled("a_b", &["ab", "a_b"]), Some("a_b"));
    }

    #[test]
    fn the_nearest_word_is_offered_or_else_all() {
        assert_eq!(suggestion("baudrate", &["area", "baud"]), "Did you mean \"baud\"?");
        assert_eq!(suggestion("xyz", &["area", "baud"]), "Choose from: area, baud.");
    }
}
