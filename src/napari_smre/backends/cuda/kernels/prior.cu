// ADMM's `update_z`, `update_p` and `reweight`, as in cpu/kernels/prior.py and reweighting.py.

// See `problem.Stencil`.
struct Stencil {
    const int* offsets;
    const float* weights;
    Box grid;

    // The index of tap `j` of component `k`; with a `sign` of -1, of the transposed map.
    HELPER int tap(Place p, int k, int j, int sign) const {
        const int* offset = offsets + 3 * (k * TAPS + j);
        return grid.periodic_index(p, sign * offset[0], sign * offset[1], sign * offset[2]);
    }

    HELPER float difference(const float* image, Place p, int k) const {
        float total = 0.0f;
        for (int j = 0; j < TAPS; ++j) {
            const float weight = weights[k * TAPS + j];
            if (weight != 0.0f) total += weight * image[tap(p, k, j, 1)];
        }
        return total;
    }
};

// Where entry `e` of the covariance starts, for the group whose first component is `first`.
HELPER long long entry(int first, int e, int size) { return (2LL * first + e) * size; }

// Update v_z, and per group of components the factor with 2 z - v_z = reflection * v_z.
KERNEL(THREADS) update_z(
    float* v_z, float* reflection, const float* estimate, const float* weight, const int* offsets,
    const float* weights, int components, int group, int size, int depth, int height, int width,
    float alpha, float rho_z, float rescale, int squared
) {
    const int i = thread_number();
    if (i >= size) return;
    const Stencil stencil{offsets, weights, {depth, height, width}};
    const Place p = stencil.grid.place(i);
    const float slope = 0.5f * (1.0f - alpha - rescale);
    for (int g = 0; g * group < components; ++g) {
        // (1 - alpha) z + u, as a multiple of the old v.
        const float factor = rescale + slope + slope * reflection[g * size + i];
        float norm = 1e-30f;
        for (int k = g * group; k < (g + 1) * group; ++k) {
            const float v = alpha * stencil.difference(estimate, p, k) + factor * v_z[k * size + i];
            v_z[k * size + i] = v;
            norm += v * v;
        }
        const float cut = weight[i] / (squared ? weight[i] + rho_z : rho_z * sqrtf(norm));
        reflection[g * size + i] = fmaxf(1.0f - cut - cut, -1.0f);
    }
}

// Update w_z, which `reflection` holds, under a covariance S: z = v - u with (I + rho S) u = v.
KERNEL(THREADS) update_z_oriented(
    float* reflection, const float* estimate, const float* covariance, const float* weight,
    const int* offsets, const float* weights, int components, int size, int depth, int height,
    int width, float alpha, float rho_z, float rescale
) {
    const int i = thread_number();
    if (i >= size) return;
    const Stencil stencil{offsets, weights, {depth, height, width}};
    const Place p = stencil.grid.place(i), own{p.frame, p.z, p.y / 2, p.x / 2};
    const Box blocks{depth, height / 2, width / 2};
    const int dy = p.y % 2 * 2 - 1, dx = p.x % 2 * 2 - 1;
    const int near = blocks.index(own), far = blocks.periodic_index(own, 0, dy, dx);
    const int above = blocks.periodic_index(own, 0, dy, 0);
    const int beside = blocks.periodic_index(own, 0, 0, dx);
    const float scale = rho_z * weight[i] / 16.0f;
    for (int first = 0; first < components; first += 3) {
        float h[3], v[3], m[6], u[3];
        for (int k = 0; k < 3; ++k) {
            h[k] = stencil.difference(estimate, p, first + k);
            v[k] = h[k] + rescale * (h[k] - reflection[(first + k) * size + i]);
        }
        for (int e = 0; e < 6; ++e) {
            const float* t = covariance + entry(first, e, size / 4);
            m[e] = (e < 3) + scale * (9.0f * t[near] + 3.0f * (t[above] + t[beside]) + t[far]);
        }
        // The factors L D L'.
        const float l10 = m[3] / m[0], l20 = m[4] / m[0], d1 = m[1] - l10 * m[3];
        const float m12 = m[5] - l20 * m[3], l21 = m12 / d1, w1 = v[1] - l10 * v[0];
        u[2] = (v[2] - l20 * v[0] - l21 * w1) / (m[2] - l20 * m[4] - l21 * m12);
        u[1] = w1 / d1 - l21 * u[2];
        u[0] = v[0] / m[0] - l10 * u[1] - l20 * u[2];
        for (int k = 0; k < 3; ++k) {
            const float w = (alpha - 1.0f) * v[k] - alpha * u[k] + (2.0f - alpha) * h[k];
            reflection[(first + k) * size + i] = w;
        }
    }
}

// The proximal map of the soft floor at the background and of the hard one.
HELPER float prox_floor(float v, float background, float shift, float hard_floor) {
    return fmaxf(fmaxf(v, fminf(v + shift, background)), hard_floor);
}

// Update v_p, and replace x by rho_p (2 p - v_p) + rho_z D'(2 z - v_z).
KERNEL(THREADS) update_p(
    float* estimate, float* v_p, const float* v_z, const float* reflection, const int* offsets,
    const float* weights, int components, int group, int size, int depth, int height, int width,
    float alpha, float rho_z, float rho_p, float rho_p_before, float background, float soft_floor,
    float hard_floor, int oriented
) {
    const int i = thread_number();
    if (i >= size) return;
    const float p = prox_floor(v_p[i], background, soft_floor / rho_p_before, hard_floor);
    const float old = (1.0f - alpha) * p + rho_p_before / rho_p * (v_p[i] - p);
    const float v = alpha * estimate[i] + old;
    v_p[i] = v;
    const Stencil stencil{offsets, weights, {depth, height, width}};
    const Place place = stencil.grid.place(i);
    float from_z = 0.0f;
    for (int k = 0; k < components; ++k) {
        for (int j = 0; j < TAPS; ++j) {
            if (weights[k * TAPS + j] == 0.0f) continue;
            const int n = stencil.tap(place, k, j, -1);
            const float reflected = oriented ? reflection[k * size + n]
                                             : v_z[k * size + n] * reflection[k / group * size + n];
            from_z += weights[k * TAPS + j] * reflected;
        }
    }
    const float from_p = 2.0f * prox_floor(v, background, soft_floor / rho_p, hard_floor) - v;
    estimate[i] = rho_p * from_p + rho_z * from_z;
}

// `problem.Adaptation`'s q.
HELPER float brightness(float above, float noise, float light, float light_power) {
    return powf(1.0f + light * fmaxf(above, 0.0f) / sqrtf(noise), light_power);
}

// Put the activity of `problem.Adaptation`, not yet smoothed, in `weight`.
KERNEL(THREADS) measure_activity(
    float* weight, const float* estimate, const float* fit, const float* dark,
    const int* offsets, const float* weights, int components, int size, int depth, int height,
    int width, float gain, float epsilon, float light, float light_power, float background,
    int squared
) {
    const int i = thread_number();
    if (i >= size) return;
    const Stencil stencil{offsets, weights, {depth, height, width}};
    const Place p = stencil.grid.place(i);
    float norm = 0.0f;
    for (int k = 0; k < components; ++k) {
        const float difference = stencil.difference(estimate, p, k);
        norm += difference * difference;
    }
    const float noise = variance(fit[i], dark[i], gain);
    const float q = brightness(estimate[i] - background, noise, light, light_power);
    weight[i] = ((squared ? norm / noise : sqrtf(norm / noise)) + epsilon) / q;
}

// `problem.Adaptation`'s C before smoothing, one thread to a block. `weight` gets q s^2.
KERNEL(THREADS) measure_products(
    float* covariance, float* weight, const float* estimate, const float* fit, const float* dark,
    const int* offsets, const float* weights, int components, int size, int depth, int height,
    int width, float gain, float epsilon, float light, float light_power, float background
) {
    const int i = thread_number();
    if (i >= size / 4) return;
    const Stencil stencil{offsets, weights, {depth, height, width}};
    const Place block = Box{depth, height / 2, width / 2}.place(i);
    for (int first = 0; first < components; first += 3) {
        float sums[6] = {};
        for (int n = 0; n < 4; ++n) {
            const Place p{block.frame, block.z, 2 * block.y + n / 2, 2 * block.x + n % 2};
            const int at = stencil.grid.index(p);
            const float noise = variance(fit[at], dark[at], gain), least = epsilon / components;
            const float q = brightness(estimate[at] - background, noise, light, light_power);
            const float a = stencil.difference(estimate, p, first);
            const float b = stencil.difference(estimate, p, first + 1);
            const float c = stencil.difference(estimate, p, first + 2);
            const float products[6] = {a * a, b * b, c * c, a * b, a * c, b * c};
            for (int e = 0; e < 6; ++e) sums[e] += (products[e] / noise + (e < 3) * least) / q;
            weight[at] = q * noise;
        }
        for (int e = 0; e < 6; ++e) covariance[entry(first, e, size / 4) + i] = 0.25f * sums[e];
    }
}

// Periodic correlation with an odd filter along `axis`: 0, 1 or 2 for Z, Y or X.
KERNEL(THREADS) smooth_activity(
    float* smoothed, const float* activity, const float* taps, int radius, int axis, int size,
    int depth, int height, int width
) {
    const int i = thread_number();
    if (i >= size) return;
    const Box grid{depth, height, width};
    const Place p = grid.place(i);
    float total = 0.0f;
    for (int j = -radius; j <= radius; ++j) {
        const int from = grid.periodic_index(p, j * (axis == 0), j * (axis == 1), j * (axis == 2));
        total += taps[j + radius] * activity[from];
    }
    smoothed[i] = total;
}

// Turn the activity into the weight.
KERNEL(THREADS) weigh(
    float* weight, const float* estimate, const float* fit, const float* dark,
    int size, float gain, float power, float light, float light_power,
    float background, int squared
) {
    const int i = thread_number();
    if (i >= size) return;
    const float noise = variance(fit[i], dark[i], gain);
    const float q = brightness(estimate[i] - background, noise, light, light_power);
    weight[i] = powf(weight[i], -power) / (q * (squared ? noise : sqrtf(noise)));
}

// Turn C into T. `size` counts blocks.
KERNEL(THREADS) weigh_products(
    float* covariance, int components, int size, float power, float isotropy
) {
    const int i = thread_number();
    if (i >= size) return;
    float activity = 1e-30f;
    for (int k = 0; k < components; ++k) activity += covariance[entry(k - k % 3, k % 3, size) + i];
    const float scale = powf(activity, power) / (1.0f + isotropy);
    for (int e = 0; e < 2 * components; ++e) {
        float& value = covariance[entry(0, e, size) + i];
        value = scale * (components * value / activity + (e % 6 < 3) * isotropy);
    }
}
