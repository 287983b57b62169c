// The pointwise steps of the data term, one thread to a pixel. They mirror cpu/data.py.

// Dividing a residual by this gives the difference of the Anscombe transforms.
HELPER float noise_sigma(float datum, float fit, float dark, float gain) {
    if (!(dark > 0.0f)) return 0.0f;
    return 0.5f * (sqrtf(variance(datum, dark, gain)) + sqrtf(variance(fit, dark, gain)));
}

// The share of the proposed residual that the projection keeps: all of an ignored pixel's.
HELPER float kept_share(float sigma, float stiffness, float load, float penalty, float ceiling) {
    return sigma > 0.0f ? sigma * sigma * penalty / (stiffness + fminf(load, ceiling)) : 1.0f;
}

KERNEL(THREADS) propose(
    float* proposal, float* sigma, float* stiffness, const float* load, const float* data,
    const float* dark, const float* fit, int size, float penalty, float before, float relax,
    float ceiling, float gain, float detail
) {
    const int i = thread_number();
    if (i >= size) return;
    const float carry = before / penalty;
    const float kept = kept_share(sigma[i], stiffness[i], load[i], before, ceiling);
    const float memory = proposal[i] * (carry + (1.0f - relax - carry) * kept);
    proposal[i] = relax * (data[i] - fit[i]) + memory;
    const float s = noise_sigma(data[i], fit[i], dark[i], gain);
    sigma[i] = s;
    stiffness[i] = s > 0.0f ? s * s * (penalty + detail / variance(fit[i], dark[i], gain)) : 1.0f;
}

// The squares of the projected residual; 0 where it is unexplained.
KERNEL(THREADS) square_projected(
    float* squares, const float* proposal, const float* sigma, const float* stiffness,
    const float* load, int size, float penalty, float ceiling
) {
    const int i = thread_number();
    if (i >= size) return;
    const float error = proposal[i] * sigma[i] * penalty / (stiffness[i] + load[i]);
    squares[i] = load[i] < AT_CEILING * ceiling ? error * error : 0.0f;
}

// Replace the fit by what the x-step aims it at, times the penalty.
KERNEL(THREADS) aim(
    float* fit, const float* proposal, const float* sigma, const float* stiffness,
    const float* load, const float* data, int size, float penalty, float ceiling
) {
    const int i = thread_number();
    if (i >= size) return;
    const float kept = kept_share(sigma[i], stiffness[i], load[i], penalty, ceiling);
    fit[i] = penalty * (data[i] - proposal[i] * (kept + kept - 1.0f));
}

// `residual` comes in as the snapshot's fit, and goes out in noise units.
KERNEL(THREADS) square_residual(
    float* residual, float* squares, bool* unexplained, const float* data, const float* dark,
    const float* load, int size, int explained_only, float gain, float ceiling
) {
    const int i = thread_number();
    if (i >= size) return;
    const float s = noise_sigma(data[i], residual[i], dark[i], gain);
    const float error = s > 0.0f ? (data[i] - residual[i]) / s : 0.0f;
    const bool loaded = load[i] >= AT_CEILING * ceiling;
    residual[i] = error;
    unexplained[i] = loaded && dark[i] > 0.0f;
    squares[i] = loaded && explained_only ? 0.0f : error * error;
}

// Refresh the snapshot. Each block lies in one frame and sums its observed pixels' squared change.
KERNEL(THREADS) keep(
    float* snapshot, float* changes, const float* estimate, int depth, int height, int width,
    int seen_depth, int seen_height, int seen_width, float lowest
) {
    __shared__ float room[THREADS];
    const Box grid{depth, height, width}, seen{seen_depth, seen_height, seen_width};
    const int block = blockIdx.x, t = threadIdx.x, blocks = ceil_div(grid.volume(), THREADS);
    const int pixel = block % blocks * THREADS + t;
    float change = 0.0f;
    if (pixel < grid.volume()) {
        const int i = block / blocks * grid.volume() + pixel;
        const float value = fmaxf(estimate[i], lowest);
        if (seen.holds(grid.place(i))) change = value - snapshot[i];
        snapshot[i] = value;
    }
    const float total = across_block(change * change, room, Sum());
    if (t == 0) changes[block] = total;
}
