// Which part of the map is on the canvas.

const MARGIN = 26;
const CLOSEST = 32;

export class Camera {
  zoom = 1;
  width = 0;
  height = 0;

  /** `size` is the map's width and height in its own units. */
  cover(size) {
    if (String(size) === String(this.size)) return;
    this.size = size;
    this.centre = size.map((side) => side / 2);
  }

  /** Pixels to a unit. */
  get scale() {
    const [across, up] = this.size.map((side) => side || 1);
    return this.zoom *
      Math.min((this.width - 2 * MARGIN) / across, (this.height - 2 * MARGIN) / up);
  }

  project(x, y) {
    const { scale, centre, width, height } = this;
    return [width / 2 + (x - centre[0]) * scale, height / 2 - (y - centre[1]) * scale];
  }

  /** Drag the map by so many pixels, but never out of sight. */
  pan(right, down) {
    const moves = [-right / this.scale, down / this.scale];
    this.centre = this.size.map((side, axis) => {
      const edge = side / 2 / this.zoom;
      return Math.min(Math.max(this.centre[axis] + moves[axis], edge), side - edge);
    });
  }

  /** Zoom, keeping the point under a pixel where it is. */
  magnify(factor, x = this.width / 2, y = this.height / 2) {
    const before = this.zoom;
    this.zoom = Math.min(Math.max(before * factor, 1), CLOSEST);
    const growth = this.zoom / before - 1;
    this.pan((this.width / 2 - x) * growth, (this.height / 2 - y) * growth);
  }
}
