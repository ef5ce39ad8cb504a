"""Laying a track on the globe out on a plane, in metres, and back.

The plane touches the WGS 84 ellipsoid at an anchor, around which it is an azimuthal equidistant map.
When the track has gone far enough for that to distort, the globe is rolled along to a new anchor. So
the plane's coordinates never jump, a great circle stays a straight line, and the poles and the
antimeridian are like anywhere else.
"""


cdef double RADIUS = 6378137.0
cdef double ECCENTRICITY_SQUARED = 6.69437999014e-3
cdef double DEGREE = M_PI / 180
cdef double REACH = 2000  # metres from the anchor, within which it stays

ctypedef struct Place:
    double latitude, longitude  # in radians

ctypedef struct Anchor:
    Place place
    double x, y  # where it lies on the plane
    double turn  # the angle from the plane's x axis to north, towards the y axis

ctypedef struct Route:
    double angle, leaving, arriving  # the arc between two places, and its bearing at each end


cdef Route route(Place a, Place b) noexcept:
    cdef double rise = b.latitude - a.latitude, apart = b.longitude - a.longitude
    cdef double versine = 2 * sin(apart / 2) ** 2
    cdef double east = cos(b.latitude) * sin(apart)
    cdef double north = sin(rise) + sin(a.latitude) * cos(b.latitude) * versine
    return Route(
        atan2(hypot(east, north), cos(rise) - cos(a.latitude) * cos(b.latitude) * versine),
        atan2(east, north),
        atan2(cos(a.latitude) * sin(apart), sin(rise) - cos(a.latitude) * sin(b.latitude) * versine),
    )


cdef (double, double) radii(Place place) noexcept:
    """Metres for each radian of arc, going north and going east."""
    cdef double flattening = 1 - ECCENTRICITY_SQUARED * sin(place.latitude) ** 2
    cdef double across = RADIUS / sqrt(flattening)
    return across * (1 - ECCENTRICITY_SQUARED) / flattening, across


cdef double true_bearing(Place place, double bearing) noexcept:
    """A bearing on the sphere of latitudes and longitudes, as one on the ground."""
    north, east = radii(place)
    return atan2(east * sin(bearing), north * cos(bearing))


cdef Anchor roll(Anchor start, Place place) noexcept:
    """Where `place` lies on the plane, and which way north points there."""
    cdef Route way = route(start.place, place)
    north, east = radii(start.place)
    cdef double distance = way.angle * hypot(north * cos(way.leaving), east * sin(way.leaving))
    cdef double heading = start.turn + true_bearing(start.place, way.leaving)
    return Anchor(
        place,
        start.x + distance * cos(heading),
        start.y + distance * sin(heading),
        fmod(heading - true_bearing(place, way.arriving), 2 * M_PI),
    )


cdef Place locate(Anchor start, double x, double y) noexcept:
    cdef double distance = hypot(x - start.x, y - start.y)
    cdef double heading = atan2(y - start.y, x - start.x) - start.turn
    north, east = radii(start.place)
    cdef double up = distance * cos(heading) / north, across = distance * sin(heading) / east
    cdef double angle = hypot(up, across), latitude = start.place.latitude
    cdef double shrink = sin(angle) / angle if angle else 1
    cdef double outward = cos(angle) * cos(latitude) - shrink * up * sin(latitude)
    return Place(
        atan2(cos(angle) * sin(latitude) + shrink * up * cos(latitude), hypot(outward, shrink * across)),
        start.place.longitude + atan2(shrink * across, outward),
    )


cdef inline double gap(Anchor a, Anchor b) noexcept:
    return hypot(a.x - b.x, a.y - b.y)


cdef class Chart:
    """One track's map as of one fix. It never changes. At the first anchor x is north and y is east."""

    cdef Anchor anchor, earlier, fix

    def __init__(self, double latitude, double longitude):
        self.anchor = self.earlier = self.fix = Anchor(Place(latitude * DEGREE, longitude * DEGREE), 0, 0, 0)

    @property
    def position(self):
        """The latest fix on the plane."""
        return self.fix.x, self.fix.y

    def follow(self, double latitude, double longitude):
        """The chart after one more fix."""
        cdef Place place = Place(latitude * DEGREE, longitude * DEGREE)
        cdef Chart new = Chart.__new__(Chart)
        new.anchor, new.earlier, new.fix = self.anchor, self.earlier, roll(self.anchor, place)
        cdef double distance = gap(new.fix, self.anchor)
        if distance <= REACH:
            return new
        # The anchor moves to a fix only when the next one bears it out, and it can move back, so
        # that wild fixes leave no trace.
        cdef Anchor onward = roll(self.fix, place), back = roll(self.earlier, place)
        if gap(back, self.earlier) < min(distance / 2, gap(onward, self.fix)):
            new.anchor, new.fix = self.earlier, back
        elif gap(onward, self.fix) < distance:
            new.anchor, new.earlier, new.fix = self.fix, self.anchor, onward
        return new

    def numbers(self):
        return [self.anchor, self.earlier, self.fix]

    @staticmethod
    def from_numbers(numbers):
        cdef Chart chart = Chart.__new__(Chart)
        chart.anchor, chart.earlier, chart.fix = numbers
        return chart

    def __reduce__(self):
        return Chart.from_numbers, (self.numbers(),)


def unfold(list charts, states):
    """Turn each row's position into degrees, and its further pairs into north and east, in place.

    Returns the angle by which each row was turned. A row whose chart is None is left as it is.
    """
    cdef Py_ssize_t count = len(charts), n = states.shape[1], row, k
    turns = cnp.PyArray_ZEROS(1, <cnp.npy_intp*>&count, cnp.NPY_DOUBLE, 0)
    cdef double* turn = doubles(turns, count)
    cdef double* state = doubles(states, count * n)
    cdef Chart chart
    cdef Anchor anchor
    cdef Place place
    cdef double c, s
    for row in range(count):
        chart = charts[row]
        if chart is not None and not isnan(state[0] + state[1]):
            # While wild fixes hold the anchor, the track is still near the earlier one.
            anchor = chart.anchor
            if hypot(state[0] - chart.earlier.x, state[1] - chart.earlier.y) < (
                hypot(state[0] - anchor.x, state[1] - anchor.y) / 2
            ):
                anchor = chart.earlier
            place = locate(anchor, state[0], state[1])
            turn[row] = roll(anchor, place).turn
            state[0] = place.latitude / DEGREE
            state[1] = place.longitude / DEGREE
            if not -180 <= state[1] <= 180:
                state[1] = fmod(state[1] + 900, 360) - 180
            c, s = cos(turn[row]), sin(turn[row])
            for k in range(2, n, 2):
                state[k], state[k + 1] = c * state[k] + s * state[k + 1], c * state[k + 1] - s * state[k]
        state += n
    return turns
