// A perspective camera that orbits a point of the ENU world, and the pointer gestures that move it.

const VIEWS = { orbit: [-1.25, 0.55], top: [-Math.PI / 2, Math.PI / 2], side: [-Math.PI / 2, 0] };

const dot = (a, b) => a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
const minus = (a, b) => [a[0] - b[0], a[1] - b[1], a[2] - b[2]];
const along = (a, b, k) => [a[0] + k * b[0], a[1] + k * b[1], a[2] + k * b[2]];

class Camera {
  /** `points` are what must be in view at first. */
  constructor(canvas, points, { onMove, onClick }) {
    this.canvas = canvas;
    this.points = points;
    const middle = (axis) => {
      const values = points.map((point) => point[axis]);
      return (Math.min(...values) + Math.max(...values)) / 2;
    };
    this.home = [0, 1, 2].map(middle);
    this.radius = Math.max(1, ...points.map((point) => Math.hypot(...minus(point, this.home))));
    this.reset("orbit");
    this.listen(onMove, onClick);
  }

  reset(view) {
    [this.yaw, this.pitch] = VIEWS[view];
    this.distance = this.radius * (view === "orbit" ? 3.5 : 30);
    this.target = this.home;
    this.zoom = 1;
    this.extent = null;
  }

  listen(onMove, onClick) {
    let last = null;
    let travelled = 0;
    this.canvas.onpointerdown = (event) => {
      last = event;
      travelled = 0;
      this.canvas.setPointerCapture(event.pointerId);
    };
    this.canvas.onpointermove = (event) => {
      if (!last) return;
      const [dx, dy] = [event.clientX - last.clientX, event.clientY - last.clientY];
      travelled += Math.hypot(dx, dy);
      last = event;
      if (event.shiftKey) {
        const metres = this.distance / this.focal;
        this.target = along(along(this.target, this.right, -dx * metres), this.up, dy * metres);
      } else {
        this.yaw -= dx * 0.008;
        this.pitch = clamp(this.pitch + dy * 0.008, -0.2, Math.PI / 2);
      }
      onMove();
    };
    this.canvas.onpointerup = (event) => {
      if (last && travelled < 4) onClick([event.offsetX, event.offsetY]);
      last = null;
    };
    this.canvas.onpointercancel = () => (last = null);
    const zoom = (event) => {
      event.preventDefault();
      this.zoom = clamp(this.zoom * Math.exp(-event.deltaY * 0.0015), 0.2, 200);
      onMove();
    };
    this.canvas.addEventListener("wheel", zoom, { passive: false });
  }

  /** Call before projecting, once for each frame. */
  update() {
    const [cy, sy, cp, sp] = [Math.cos(this.yaw), Math.sin(this.yaw), Math.cos(this.pitch), Math.sin(this.pitch)];
    this.back = [cp * cy, cp * sy, sp];
    this.right = [-sy, cy, 0];
    this.up = [-sp * cy, -sp * sy, cp];
    this.centre = [this.canvas.clientWidth / 2, this.canvas.clientHeight / 2 + 8];
    this.extent ??= this.frame();
    const fit = Math.min((this.centre[0] - 20) / this.extent[0], (this.centre[1] - 36) / this.extent[1]);
    this.focal = this.zoom * Math.max(fit, 1);
  }

  /** Aim at the middle of the points as they are seen, and return half of their width and height. */
  frame() {
    return [this.right, this.up].map((axis) => {
      const seen = this.points.map((point) => {
        const offset = minus(point, this.home);
        return dot(offset, axis) / (this.distance - dot(offset, this.back));
      });
      const [low, high] = [Math.min(...seen), Math.max(...seen)];
      this.target = along(this.target, axis, (this.distance * (low + high)) / 2);
      return (high - low) / 2 + (0.7 * DATA.dMin) / this.distance;
    });
  }

  /** [x, y, pixels per metre], or null for a point that is missing or behind the camera. */
  project(point) {
    const offset = minus(point, this.target);
    const depth = this.distance - dot(offset, this.back);
    if (!(depth > 0.05 * this.distance)) return null;
    const size = this.focal / depth;
    return [this.centre[0] + size * dot(offset, this.right), this.centre[1] - size * dot(offset, this.up), size];
  }
}
