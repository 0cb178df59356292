//! Rows whose columns are named, by a header or by the user.

use lisp_wire::Prefix;

use super::values;
use crate::import::cells;
use crate::import::collect::Skip;
use crate::import::error::excerpt;
use crate::import::hints::{Column, Role};
use crate::import::route::{Country, Origin, Route};

/// The headings that mean each role, in lower case and without anything but letters. Of several
/// in one header, the one that stands first here counts.
const HEADINGS: [(Role, &str); 10] = [
    (
        Role::Prefix,
        "prefix ipprefix eidprefix cidr network net route subnet eid address ip ipaddress",
    ),
    (
        Role::Length,
        "length prefixlength len prefixlen masklen mask netmask subnetmask maskbits bits",
    ),
    (Role::Site, "site sitename"),
    (Role::Origin, "originas originasn asn as asnumber autnum autonomoussystemnumber"),
    (Role::Path, "aspath path"),
    // Beside a path, `origin` is BGP's attribute of that name, with values such as IGP.
    (Role::Origin, "origin"),
    (Role::Instance, "instanceid instance iid"),
    (Role::Vrf, "vrf vrfname"),
    // The first column of an Infoblox export tells networks from containers.
    (Role::Status, "status headernetwork"),
    (Role::Country, "countrycode cc country"),
];
/// Headings of columns that are known to hold no origin, whatever their numbers are.
const IRRELEVANT: &str = "vlan vlanid vid id index row children depth utilization size hosts \
    count metric weight priority preference locprf localpref med mtu description name comment comments";

/// Why the columns of a table cannot be told.
#[derive(Debug, thiserror::Error)]
pub(super) enum Unclear {
    #[error("has no column {wanted}; {seen}")]
    NoSuchColumn { wanted: String, seen: String },
    #[error(
        "column {number}{heading} holds numbers such as {example}, which may or may not be origins; \
         say which with --column origin={number} or --column ignore={number}"
    )]
    Numbers { number: usize, heading: String, example: String },
}

/// What one row says.
pub(super) struct Row<'a> {
    pub(super) route: Route,
    pub(super) vrf: Option<&'a str>,
    /// The origin ends an AS path, so other rows may give other paths to the same prefix.
    pub(super) is_path: bool,
}

/// The meaning of each column.
pub(super) struct Columns {
    delimiter: char,
    /// Empty if there is no header.
    headings: Vec<String>,
    roles: Vec<Option<Role>>,
}

impl Columns {
    /// Whether `line` reads as a header: it names a prefix's column, or one that the user named.
    pub(super) fn is_header(line: &str, named: &[Column]) -> bool {
        let headings = cells::split(line, cells::delimiter(line));
        let is_named = |heading: &&str| {
            named.iter().any(|column| column.heading_or_number().eq_ignore_ascii_case(heading))
        };
        headings.iter().any(is_named) || find(&headings, HEADINGS[0].1).is_some()
    }

    /// Whether `line`, in words that we may not know, is laid out as a header of `row` would be.
    pub(super) fn fits(line: &str, row: &str) -> bool {
        let delimiter = cells::delimiter(line);
        let headings = cells::split(line, delimiter);
        let values = cells::split(row, delimiter);
        if delimiter == ' ' {
            // Any title has spaces, so here only known words make a header.
            let last_is_path = headings.last().is_some_and(|last| letters(last).ends_with("path"));
            let is_known = |heading: &&str| {
                let mut lists = HEADINGS.iter().map(|&(_, names)| names).chain([IRRELEVANT]);
                lists.any(|names| find(&[heading], names).is_some())
            };
            let known = headings.iter().filter(|heading| is_known(heading)).count();
            let aligned = headings.len() == values.len() && known > 0;
            return !last_is_path && (aligned || known == headings.len());
        }
        // A spreadsheet pads a title with empty cells.
        let filled = headings.iter().filter(|heading| !heading.is_empty()).count();
        let has_prefix = values.iter().any(|value| values::is_address(value));
        let is_aligned = headings.len() == values.len() || find(&headings, HEADINGS[0].1).is_some();
        filled > 1 && has_prefix && is_aligned
    }

    /// The columns of a table, from its header if it has one, and its first row.
    pub(super) fn new(header: Option<&str>, row: &str, named: &[Column]) -> Result<Self, Unclear> {
        let delimiter = cells::delimiter(header.unwrap_or(row));
        let headings = header.map(|line| cells::split(line, delimiter)).unwrap_or_default();
        let values = cells::split(row, delimiter);
        let mut columns = Self {
            delimiter,
            headings: headings.iter().map(|&heading| heading.to_owned()).collect(),
            roles: vec![None; if header.is_some() { headings.len() } else { values.len() }],
        };
        for column in named {
            let index = columns.locate(column.heading_or_number())?;
            columns.roles[index] = Some(column.role());
        }
        // A user who names the origin's column wants sites by origin.
        let by_origin = columns.has_origin();
        for (role, names) in HEADINGS {
            let is_settled = match role {
                Role::Site => by_origin,
                Role::Origin | Role::Path => columns.has_origin(),
                _ => false,
            };
            if !is_settled {
                columns.assign(role, find(&headings, names));
            }
        }
        // A heading such as `Network` may stand over names, with the prefixes elsewhere.
        let first_address = values.iter().position(|value| values::is_address(value));
        if let Some(index) = columns.index(Role::Prefix)
            && !named.iter().any(|column| column.role() == Role::Prefix)
            && !values
                .get(index)
                .is_some_and(|value| values::resembles_prefix(value) || values::is_address(value))
        {
            columns.roles[index] = None;
        }
        columns.assign(Role::Prefix, first_address);
        columns.assign(
            Role::Length,
            values.iter().rposition(|value| values::mask_length(value).is_some()),
        );
        Ok(columns)
    }

    fn locate(&self, wanted: &str) -> Result<usize, Unclear> {
        let by_heading =
            self.headings.iter().position(|heading| heading.eq_ignore_ascii_case(wanted));
        let by_number = wanted.parse::<usize>().ok().and_then(|number| number.checked_sub(1));
        by_heading.or(by_number).filter(|&index| index < self.roles.len()).ok_or_else(|| {
            let seen = match &self.headings[..] {
                [] => format!("it has no header, and {} columns", self.roles.len()),
                headings => format!("its header is {}", excerpt(&headings.join(", "))),
            };
            Unclear::NoSuchColumn { wanted: excerpt(wanted), seen }
        })
    }

    /// Gives a column a role, unless either is taken.
    fn assign(&mut self, role: Role, index: Option<usize>) {
        if self.index(role).is_none()
            && let Some(free @ None) = index.and_then(|index| self.roles.get_mut(index))
        {
            *free = Some(role);
        }
    }

    fn index(&self, role: Role) -> Option<usize> {
        self.roles.iter().position(|&given| given == Some(role))
    }

    fn has_origin(&self) -> bool {
        self.index(Role::Origin).or(self.index(Role::Path)).is_some()
    }

    pub(super) fn delimiter(&self) -> char {
        self.delimiter
    }

    /// Fails if nothing groups the prefixes into sites, and a column that might do so has numbers.
    pub(super) fn check(&self, line: &str) -> Result<(), Unclear> {
        if self.has_origin() || self.index(Role::Site).is_some() {
            return Ok(());
        }
        let values = cells::split(line, self.delimiter);
        for (index, (role, value)) in self.roles.iter().zip(values).enumerate() {
            let heading = self.headings.get(index);
            // A data frame writes its row numbers under no heading.
            let is_irrelevant = heading.is_some_and(|heading| {
                heading.is_empty() || find(&[heading], IRRELEVANT).is_some()
            });
            if role.is_none() && !is_irrelevant && values::as_number(value).is_some() {
                let heading = heading.map(|heading| format!(" ({})", excerpt(heading)));
                let heading = heading.unwrap_or_default();
                return Err(Unclear::Numbers {
                    number: index + 1,
                    heading,
                    example: excerpt(value),
                });
            }
        }
        Ok(())
    }

    pub(super) fn parse<'a>(&self, line: &'a str) -> Result<Row<'a>, Skip> {
        let values = cells::split(line, self.delimiter);
        let raw = |role| values.get(self.index(role)?).copied();
        let cell = |role| raw(role).filter(|value| !values::is_blank(value));

        let mut words = cell(Role::Prefix).ok_or(Skip::Unreadable)?.split_whitespace();
        let address = words.next().ok_or(Skip::Unreadable)?;
        let length = words.next_back().or(cell(Role::Length));
        if length.is_none() && !address.contains('/') && self.index(Role::Length).is_some() {
            return Err(Skip::Unreadable);
        }
        // With no length, a second address in the next cell is the end of a range.
        let next = self.index(Role::Prefix).and_then(|index| values.get(index + 1).copied());
        let length = length.or(next.filter(|next| values::is_address(next)));
        let mut prefix = values::prefix(address, length)?;

        if let Some(instance) = cell(Role::Instance) {
            let instance = instance.parse().map_err(|_| Skip::BadInstance)?;
            prefix = Prefix::new(instance, prefix.address(), prefix.length())?;
        }
        match cell(Role::Status).map(letters).as_deref() {
            Some("container" | "networkcontainer") => return Err(Skip::Container),
            Some("reserved" | "deprecated" | "available" | "free") => return Err(Skip::NotInUse),
            _ => {}
        }

        let surplus = &values[self.roles.len().min(values.len())..];
        let mut is_path = false;
        let origin = if let Some(site) = cell(Role::Site) {
            // A delimiter inside some cell has pushed the others out of their columns.
            if surplus.iter().any(|value| !value.is_empty()) {
                return Err(Skip::TooManyCells);
            }
            Origin::Site(site.into())
        } else if let Some(index) = self.index(Role::Path) {
            is_path = true;
            // Between spaces, the hops of a path are cells of their own.
            let path = match self.delimiter {
                ' ' => values.get(index..).unwrap_or_default().join(" "),
                _ => cell(Role::Path).unwrap_or_default().to_owned(),
            };
            values::path_origin(&path)?.map_or(Origin::Unknown, Origin::As)
        } else {
            let origin = raw(Role::Origin).unwrap_or_default();
            if values::is_grouped(origin, !address.contains('/')) {
                return Err(Skip::GroupedOrigin);
            }
            values::origin(origin)?
        };
        let route = Route::new(prefix, origin, cell(Role::Country).and_then(Country::new));
        Ok(Row { route, vrf: cell(Role::Vrf), is_path })
    }

    /// How the columns were understood.
    pub(super) fn describe(&self) -> String {
        let mut used = Vec::new();
        let mut ignored = Vec::new();
        for (index, role) in self.roles.iter().enumerate() {
            let heading = self.headings.get(index).filter(|heading| !heading.is_empty());
            let name =
                heading.map_or_else(|| format!("column {}", index + 1), |heading| excerpt(heading));
            match role {
                None | Some(Role::Ignore) => ignored.push(name),
                Some(role) => used.push(format!("{} in {name}", role.name())),
            }
        }
        let mut text = format!("columns, with the {}", used.join(", "));
        if !ignored.is_empty() {
            text += &format!(" (ignored: {})", ignored.join(", "));
        }
        text
    }
}

/// The place of the first of `names` that is among `headings`.
fn find(headings: &[&str], names: &str) -> Option<usize> {
    let headings: Vec<_> = headings.iter().map(|heading| letters(heading)).collect();
    names.split_whitespace().find_map(|name| headings.iter().position(|heading| heading == name))
}

fn letters(text: &str) -> String {
    text.replace(|c: char| !c.is_alphabetic(), "").to_lowercase()
}
