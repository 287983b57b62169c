// The steps between cuFFT's transforms, one thread to a frequency. `scale` normalises the pair.

struct alignas(8) Complex {
    float re, im;
};

HELPER Complex operator*(Complex a, Complex b) {
    return {a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re};
}

KERNEL(THREADS) blur(
    Complex* spectrum, const Complex* transfer, int count, int per_frame, float scale
) {
    const int i = thread_number();
    if (i >= count) return;
    const Complex blurred = transfer[i % per_frame] * spectrum[i];
    spectrum[i] = {blurred.re * scale, blurred.im * scale};
}

// The x-step: from the spectra of the pull on x and of the fit's target, to those of x and its fit.
KERNEL(THREADS) divide(
    Complex* spectrum, Complex* fit_spectrum, const Complex* transfer, const float* roughness,
    int count, int per_frame, float scale, float data_penalty, float rough_penalty, float rest
) {
    const int i = thread_number();
    if (i >= count) return;
    const Complex h = transfer[i % per_frame], back = Complex{h.re, -h.im} * fit_spectrum[i];
    const float power = h.re * h.re + h.im * h.im;
    const float rough = rough_penalty * roughness[i % per_frame];
    const float share = scale / (data_penalty * power + rough + rest);
    const Complex x{(spectrum[i].re + back.re) * share, (spectrum[i].im + back.im) * share};
    spectrum[i] = x;
    fit_spectrum[i] = h * x;
}
