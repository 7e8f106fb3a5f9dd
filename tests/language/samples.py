CLASSIC = """Assembly Program_0 {
	bbox = Cuboid(1.0, 1.5, 0.8, True)
	Program_1 = Cuboid(1.0, 1.4, 0.8, True)
	top = Cuboid(1.0, 0.1, 0.8, False)
	attach(Program_1, bbox, 0.5, 0.0, 0.5, 0.5, 0.02, 0.5)
	attach(top, Program_1, 0.5, 0.0, 0.5, 0.5, 1.0, 0.5)
	reflect(top, X)
}
Assembly Program_1 {
	bbox = Cuboid(1.0, 1.4, 0.8, True)
	leg = Cuboid(0.1, 1.4, 0.8, True)
	squeeze(leg, bbox, bbox, top, 0.05, 0.5)
	translate(leg, X, 3, 0.9)
}
"""

LIBRARY = '''# shapemod library, format 1

@helper
def post(t, face, u):
    """A "square" post."""
    c = Cuboid(t, bbox.h, t, True)
    squeeze(bbox, bbox, face, u, 0.5)

def fence(t, u, n, axis):
    c = post(t, top, u)
    translate(axis, n, 1 - 2 * u)
'''
