// What all kernels share. program.py puts its constants and this file before them.
//
// Blocks and grids have one dimension. Blocks never write to the same place and there are no
// atomics, so a result does not depend on the order in which threads or blocks run.

// program.py reads each kernel's block size and parameters from this form. Without a number of
// resident blocks to aim at, the compiler spills registers to fit in more of them.
#define KERNEL(threads) extern "C" __global__ void __launch_bounds__(threads, 3)
#define HELPER __device__ __forceinline__

HELPER int thread_number() { return blockIdx.x * blockDim.x + threadIdx.x; }

HELPER int ceil_div(int length, int piece) { return (length + piece - 1) / piece; }

HELPER int wrapped(int index, int length) {
    return 0 <= index && index < length ? index : (index % length + length) % length;
}

struct Place {
    int frame, z, y, x;
};

// The shape of each frame of a batch that is stored flat.
struct Box {
    int depth, height, width;

    HELPER int volume() const { return depth * height * width; }

    HELPER Place place(int i) const {
        const int row = i / width, plane = row / height;
        return {plane / depth, plane % depth, row % height, i % width};
    }

    HELPER int index(Place p) const {
        return ((p.frame * depth + p.z) * height + p.y) * width + p.x;
    }

    HELPER bool holds(Place p) const {
        return 0 <= p.z && p.z < depth && 0 <= p.y && p.y < height && 0 <= p.x && p.x < width;
    }

    HELPER int periodic_index(Place p, int dz, int dy, int dx) const {
        return index({p.frame, wrapped(p.z + dz, depth), wrapped(p.y + dy, height),
                      wrapped(p.x + dx, width)});
    }
};

struct Sum {
    template <class T>
    HELPER T operator()(T a, T b) const { return a + b; }
};

struct Maximum {
    HELPER float operator()(float a, float b) const { return fmaxf(a, b); }
};

// Combine one value from each thread, and give all of them the result. `room` is shared memory.
template <class T, class Combine>
HELPER T across_block(T value, T* room, Combine combine) {
    const int t = threadIdx.x;
    room[t] = value;
    for (int half = blockDim.x / 2; half > 0; half /= 2) {
        __syncthreads();
        if (t < half) room[t] = combine(room[t], room[t + half]);
    }
    __syncthreads();
    return room[0];
}

// The noise's variance at a level of light.
HELPER float variance(float level, float dark, float gain) {
    return gain * fmaxf(level, 0.0f) + fabsf(dark);
}

// A subset's sum of squared residuals, and how fast its multiplier lowers that sum.
struct Strain {
    float total, slope;
};

HELPER Strain operator+(Strain a, Strain b) { return {a.total + b.total, a.slope + b.slope}; }

// One pixel's share. `pull` is proposal * sigma * penalty; see `projections.Field`.
HELPER Strain pixel_strain(float pull, float stiffness, float load, float ceiling) {
    const float give = 1.0f / (stiffness + fminf(load, ceiling)), error = pull * give;
    return {error * error, error * error * give};
}

// Dykstra's step: the multiplier at which a subset's test just passes.
HELPER float relaxed(float multiplier, Strain strain, float bound, float ceiling) {
    if (!(strain.slope > 0.0f)) return DORMANT;
    const float step = (sqrtf(strain.total / bound) - 1.0f) * strain.total / strain.slope;
    return fminf(fmaxf(multiplier + step, DORMANT), ceiling);
}
