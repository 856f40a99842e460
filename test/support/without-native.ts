import { vi } from 'vitest';

vi.mock('../../buffer/native.js', () => ({ native: undefined }));
