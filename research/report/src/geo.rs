//! Places on the globe, and the delay to expect between them.

use std::time::Duration;

const EARTH_RADIUS_KM: f64 = 6371.0;

/// A point on the globe, in degrees.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Coordinates {
    /// North of the equator.
    pub latitude: f64,
    /// East of Greenwich.
    pub longitude: f64,
}

impl Coordinates {
    /// The great-circle distance.
    pub fn distance_km(self, other: Self) -> f64 {
        let haversine = |degrees: f64| (degrees.to_radians() / 2.0).sin().powi(2);
        let narrowing = self.latitude.to_radians().cos() * other.latitude.to_radians().cos();
        let chord = haversine(self.latitude - other.latitude)
            + narrowing * haversine(self.longitude - other.longitude);
        2.0 * EARTH_RADIUS_KM * chord.sqrt().min(1.0).asin()
    }

    /// The round-trip time between two networks at these points, by CoreSim's regression of
    /// iPlane's measurements on distance (Coras, "CoreSim", 2009, section 3.3.2).
    ///
    /// Even at no distance it is 66 ms. For two nodes in one network, use no delay instead.
    pub fn round_trip(self, other: Self) -> Duration {
        Duration::from_secs_f64((0.017203 * self.distance_km(other) + 65.968) / 1000.0)
    }
}

/// A city where networks meet.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct City {
    /// Its name in English.
    pub name: &'static str,
    /// Its country's ISO 3166 code.
    pub country: &'static str,
    /// Where it is.
    pub coordinates: Coordinates,
}

const fn city(name: &'static str, country: &'static str, latitude: f64, longitude: f64) -> City {
    City { name, country, coordinates: Coordinates { latitude, longitude } }
}

/// Brussels, near the LISP-TREE paper's first vantage point, and then other cities, in an order
/// that spreads any first few over the globe.
pub const CITIES: &[City] = &[
    city("Brussels", "BE", 50.85, 4.35),
    city("Ashburn", "US", 39.04, -77.49),
    city("Tokyo", "JP", 35.68, 139.69),
    city("Frankfurt", "DE", 50.11, 8.68),
    city("San Jose", "US", 37.34, -121.89),
    city("Singapore", "SG", 1.35, 103.82),
    city("São Paulo", "BR", -23.55, -46.63),
    city("London", "GB", 51.51, -0.13),
    city("Sydney", "AU", -33.87, 151.21),
    city("Chicago", "US", 41.88, -87.63),
    city("Amsterdam", "NL", 52.37, 4.90),
    city("Hong Kong", "HK", 22.32, 114.17),
    city("Johannesburg", "ZA", -26.20, 28.05),
    city("New York", "US", 40.71, -74.01),
    city("Mumbai", "IN", 19.08, 72.88),
    city("Paris", "FR", 48.86, 2.35),
    city("Los Angeles", "US", 34.05, -118.24),
    city("Stockholm", "SE", 59.33, 18.07),
    city("Seoul", "KR", 37.57, 126.98),
    city("Dallas", "US", 32.78, -96.80),
    city("Madrid", "ES", 40.42, -3.70),
    city("Toronto", "CA", 43.65, -79.38),
    city("Moscow", "RU", 55.76, 37.62),
    city("Miami", "US", 25.76, -80.19),
    city("Beijing", "CN", 39.90, 116.41),
    city("Milan", "IT", 45.46, 9.19),
    city("Seattle", "US", 47.61, -122.33),
    city("Warsaw", "PL", 52.23, 21.01),
    city("Dubai", "AE", 25.20, 55.27),
    city("Atlanta", "US", 33.75, -84.39),
    city("Buenos Aires", "AR", -34.60, -58.38),
    city("Zurich", "CH", 47.38, 8.54),
    city("Taipei", "TW", 25.03, 121.57),
    city("Denver", "US", 39.74, -104.99),
    city("Vienna", "AT", 48.21, 16.37),
    city("Mexico City", "MX", 19.43, -99.13),
    city("Istanbul", "TR", 41.01, 28.98),
    city("Jakarta", "ID", -6.21, 106.85),
    city("Barcelona", "ES", 41.39, 2.17),
    city("Montreal", "CA", 45.50, -73.57),
    city("Nairobi", "KE", -1.29, 36.82),
    city("Prague", "CZ", 50.08, 14.44),
    city("Shanghai", "CN", 31.23, 121.47),
    city("Santiago", "CL", -33.45, -70.67),
    city("Dublin", "IE", 53.35, -6.26),
    city("Boston", "US", 42.36, -71.06),
    city("Bangkok", "TH", 13.76, 100.50),
    city("Kyiv", "UA", 50.45, 30.52),
    city("Lagos", "NG", 6.52, 3.38),
    city("Vancouver", "CA", 49.28, -123.12),
    city("Bucharest", "RO", 44.43, 26.10),
    city("Auckland", "NZ", -36.85, 174.76),
    city("Helsinki", "FI", 60.17, 24.94),
    city("Bogotá", "CO", 4.71, -74.07),
    city("Cairo", "EG", 30.04, 31.24),
    city("Copenhagen", "DK", 55.68, 12.57),
    city("Osaka", "JP", 34.69, 135.50),
    city("Tel Aviv", "IL", 32.09, 34.78),
    city("Lisbon", "PT", 38.72, -9.14),
    city("Delhi", "IN", 28.61, 77.21),
    city("Oslo", "NO", 59.91, 10.75),
    city("Manila", "PH", 14.60, 120.98),
    city("Athens", "GR", 37.98, 23.73),
    city("Perth", "AU", -31.95, 115.86),
];

#[cfg(test)]
mod tests {
    use super::*;

    fn at(name: &str) -> Coordinates {
        CITIES.iter().find(|city| city.name == name).unwrap().coordinates
    }

    #[test]
    fn distances_agree_with_an_atlas() {
        assert!((at("London").distance_km(at("New York")) - 5570.0).abs() < 15.0);
        assert!((at("Sydney").distance_km(at("Santiago")) - 11_340.0).abs() < 30.0);
    }

    #[test]
    fn the_estimate_follows_the_regression() {
        assert_eq!(at("Paris").round_trip(at("Paris")).as_millis(), 65);
        assert_eq!(at("London").round_trip(at("New York")).as_millis(), 161);
    }
}
