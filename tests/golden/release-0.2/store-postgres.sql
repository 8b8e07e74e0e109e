CREATE TABLE public.audit (
    id bigint NOT NULL,
    "time" double precision NOT NULL,
    who text NOT NULL,
    address text NOT NULL,
    action text NOT NULL,
    stream text NOT NULL
);
CREATE SEQUENCE public.audit_id_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1;
ALTER SEQUENCE public.audit_id_seq OWNED BY public.audit.id;
CREATE TABLE public.chores (
    name text NOT NULL,
    data bytea
);
CREATE TABLE public.ecgcs_version (
    version integer
);
CREATE TABLE public.log (
    id bigint NOT NULL,
    stream bigint NOT NULL,
    arrived double precision,
    data bytea NOT NULL,
    run integer NOT NULL,
    win bigint NOT NULL,
    strand bigint NOT NULL,
    ecg integer NOT NULL
);
CREATE SEQUENCE public.log_id_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1;
ALTER SEQUENCE public.log_id_seq OWNED BY public.log.id;
CREATE TABLE public.parts (
    stream bigint NOT NULL,
    kind text NOT NULL,
    number bigint NOT NULL,
    state text NOT NULL
);
CREATE TABLE public.streams (
    id bigint NOT NULL,
    name text NOT NULL,
    revision bigint NOT NULL,
    packets bigint NOT NULL,
    bytes bigint NOT NULL,
    heard double precision NOT NULL,
    since double precision NOT NULL,
    ended integer NOT NULL,
    receiver text NOT NULL
);
CREATE SEQUENCE public.streams_id_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1;
ALTER SEQUENCE public.streams_id_seq OWNED BY public.streams.id;
CREATE TABLE public.tokens (
    id bigint NOT NULL,
    hash text NOT NULL,
    stream text NOT NULL,
    reads integer NOT NULL,
    writes integer NOT NULL,
    label text NOT NULL,
    made double precision NOT NULL,
    revoked double precision
);
CREATE SEQUENCE public.tokens_id_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1;
ALTER SEQUENCE public.tokens_id_seq OWNED BY public.tokens.id;
ALTER TABLE ONLY public.audit ALTER COLUMN id SET DEFAULT nextval('public.audit_id_seq'::regclass);
ALTER TABLE ONLY public.log ALTER COLUMN id SET DEFAULT nextval('public.log_id_seq'::regclass);
ALTER TABLE ONLY public.streams ALTER COLUMN id SET DEFAULT nextval('public.streams_id_seq'::regclass);
ALTER TABLE ONLY public.tokens ALTER COLUMN id SET DEFAULT nextval('public.tokens_id_seq'::regclass);
INSERT INTO public.audit VALUES (1, 1797845030.4661443, 'owner', '127.0.0.1', 'read runs', 'life-0');
INSERT INTO public.ecgcs_version VALUES (2);
INSERT INTO public.log VALUES (1, 1, 1800000000, '\x13000100110a0093f577fe7990a0e6406871c6edcf62034eb8fb7d3b955babfdc211f6dddfa65f535d959fe7', 0, 1, 0, 1);
INSERT INTO public.log VALUES (2, 1, 1800000000, '\x130000000000796245b0e66427af85bbf3419a4f14143a44cb92403755087c1c8c98d92d30a13825886cf208b2', 0, 0, 0, 1);
INSERT INTO public.log VALUES (3, 1, 1800000000, '\x9301d00000000200180020200100f401100001e802010001019003010001024949e393', 0, 2, 0, 0);
INSERT INTO public.log VALUES (4, 1, 1800000000, '\x1300030019ea0065e60c4e78018e64421f241364a6ac1a0723ebe1797831e836c91002bb23a37edaac152dae', 0, 3, 2, 1);
INSERT INTO public.log VALUES (6, 1, 1800000000, '\x13000400166a0065e60c68b71b72a3c9770a0c607ee6f138ba1d3e51e14d921a602d3d0fcf24b18097b7906a', 0, 4, 2, 1);
INSERT INTO public.log VALUES (5, 1, 1800000000, '\x130001000c6a006542bdb2d084e4852eaa278a39099962473027581f1c7fe92129ec665369a3eae6cd04158b', -2, 1852831815, 0, 1);
INSERT INTO public.log VALUES (7, 1, 1800000000, '\x9301d00000000200180020200100f401100001e802010001019003010001024949e393', 0, 2, 5, 0);
INSERT INTO public.log VALUES (8, 1, 1800000000, '\x1300020008ca006410d44ecd790e64421f2584f94905d7ae19f2833e4b47843674d002bb23a37d2fe1fa98d4', 0, 2, 5, 1);
INSERT INTO public.log VALUES (9, 1, 1800000000, '\x1300050012ca0093f54fb034701cb7b6d02168785f52d15c01ab927c24eabbb03152cba7fda261bb91e1965f', 0, 5, 2, 1);
INSERT INTO public.log VALUES (10, 1, 1800000000, '\x1300040001aa0093f4f6ab2df0a0e6406871c7c6243ca34eb8fb7d3b9451520ac231f6dddfa56ef00c14d5ec', -1, 671886534, 6, 1);
INSERT INTO public.log VALUES (13, 2, 1800000000, '\xc90221c2b5020000001000001a0020200100f401100001e8020100010190030100010249490000b74b', -3, 878212403, 0, 0);
INSERT INTO public.log VALUES (11, 2, 1800000000, '\xc9c3856a0400166a0065e60c68b71b72a3c9770a0c607ee6f138ba1d3e51e14d921a602d3d0fcf24b18097b72008', 0, 4, 2, 1);
INSERT INTO public.log VALUES (12, 2, 1800000000, '\xc9c3856a01000c6a006542bdb2d084e4852eaa278a39099962473027581f1c7fe92129ec665369a3eae6cd04a5e9', -2, 1185294197, 0, 1);
INSERT INTO public.log VALUES (14, 2, 1800000000, '\xc9c3856a020008ca006410d44ecd790e64421f2584f94905d7ae19f2833e4b47843674d002bb23a37d2fe2bb25', -2, 1856721227, 0, 1);
INSERT INTO public.log VALUES (15, 2, 1800000000, '\xc9c3856a0300054a0093f54faffcaf194e2712d1d2726925f25f81ef9a7faab3b1c50931108a6db93c7a7fc00e76', -2, 4221018489, 0, 1);
INSERT INTO public.log VALUES (16, 2, 1800000000, '\xc9c3856a040001aa0093f4f6ab2df0a0e6406871c7c6243ca34eb8fb7d3b9451520ac231f6dddfa56ef00c14658e', -1, 12973044, 4, 1);
INSERT INTO public.log VALUES (17, 3, 1800000000, '\xfe020cd57d000000abe3b0ff1f0020200100f401100001e8020181f08eeb94670101d00f0100010249490100ce33', -3, 2172363984, 0, 0);
INSERT INTO public.log VALUES (18, 3, 1800000000, '\xfe99aafa00000000796245b0e66427af85bbf3419a4f14143a44cb92403755087c1c8c98d92d30a13825886df9c8', 0, 0, 1, 1);
INSERT INTO public.log VALUES (19, 3, 1800000000, '\xfe99aafa01000c6a006542bdb2d084e4852eaa278a39099962473027581f1c7fe92129ec665369a3eae6cd04f354', 0, 1, 1, 1);
INSERT INTO public.log VALUES (20, 3, 1800000000, '\xfe020cd57d020000abe3b0ff1f0020200100f401100001e8020181f08eeb94670101d00f01000102494901008367', -3, 2750687094, 0, 0);
INSERT INTO public.log VALUES (21, 3, 1800000000, '\xfe99aafa020008ca006410d44ecd790e64421f2584f94905d7ae19f2833e4b47843674d002bb23a37d2fe2a7a0', 0, 2, 1, 1);
INSERT INTO public.log VALUES (22, 3, 1800000000, '\xfe99aafb034001002dc6c035ff', 0, 3, 0, 0);
INSERT INTO public.log VALUES (23, 3, 1800000000, '\xfe99aafbe02dc6c30000f7a6', 0, 3000003, 0, 0);
INSERT INTO public.log VALUES (24, 3, 1800000000, '\xfe99aafbe02dc6c30001e787', 0, 3000003, 0, 0);
INSERT INTO public.log VALUES (25, 3, 1800000000, '\x84023600c5000000942a8d4c1d0520281001e80201c18fb7e996670105d00f01000102494901892b', -3, 1145668263, 0, 0);
INSERT INTO public.log VALUES (26, 3, 1800000000, '\x84ec018a0004d8e91b21ef099fd420c50db2528bffa36c53ad742908ba39048f762d', -1, 3820972093, 2, 1);
INSERT INTO public.log VALUES (27, 4, 1800000000, '\x13000400166a0065e60c68b71b72a3c9770a0c607ee6f138ba1d3e51e14d921a602d3d0fcf24b18097b7906a', -1, 502630367, 1, 1);
INSERT INTO public.log VALUES (28, 4, 1800000000, '\x9301d000000008fe00008002', -1, 819024700, 1, 0);
INSERT INTO public.log VALUES (29, 5, 1800000000, '\x1300000014a0796245af1fce499aa6b4149de0ab3b894fd555fa77ae73d0fd60b5ff00a146449658c4bdb53d97', -2, 2641870832, 0, 1);
INSERT INTO public.log VALUES (30, 5, 1800000000, '\x13000100110a0093f577fe7990a0e6406871c6edcf62034eb8fb7d3b955babfdc211f6dddfa65f535d959fe7', -2, 864497757, 0, 1);
INSERT INTO public.log VALUES (31, 5, 1800000000, '\x130000000000796245b0e66427af85bbf3419a4f14143a44cb92403755087c1c8c98d92d30a13825886cf208b2', -2, 3063131425, 0, 1);
INSERT INTO public.log VALUES (32, 5, 1800000000, '\x130001000c6a006542bdb2d084e4852eaa278a39099962473027581f1c7fe92129ec665369a3eae6cd04158b', -2, 1852831815, 0, 1);
INSERT INTO public.log VALUES (33, 5, 1800000000, '\x9301d00000000200180020200100f401100001e802010001019003010001024949e393', 0, 2, 0, 0);
INSERT INTO public.log VALUES (34, 6, 1800000000, '\xc90221c2b5000000001000001a0020200100f401100001e80201000101900301000102494900009f20', -3, 1123404834, 0, 0);
INSERT INTO public.log VALUES (35, 6, 1800000000, '\xc9c3856a000014a0796245af1fce499aa6b4149de0ab3b894fd555fa77ae73d0fd60b5ff00a146449658c4be4542', -2, 324169091, 0, 1);
INSERT INTO public.log VALUES (36, 6, 1800000000, '\xc9c3856a00000000796245b0e66427af85bbf3419a4f14143a44cb92403755087c1c8c98d92d30a13825886daf75', -2, 3040434682, 0, 1);
INSERT INTO public.log VALUES (37, 6, 1800000000, '\xc9c3856a01000c6a006542bdb2d084e4852eaa278a39099962473027581f1c7fe92129ec665369a3eae6cd04a5e9', -2, 1185294197, 0, 1);
INSERT INTO public.log VALUES (38, 6, 1800000000, '\xc9c3856a0100110a0093f577fe7990a0e6406871c6edcf62034eb8fb7d3b955babfdc211f6dddfa65f535d952f85', -2, 458157935, 0, 1);
INSERT INTO public.log VALUES (39, 6, 1800000000, '\xc90221c2b5020000001000001a0020200100f401100001e8020100010190030100010249490000b74b', -3, 878212403, 0, 0);
INSERT INTO public.log VALUES (40, 7, 1800000000, '\xb70238c97b000001000000001f0020200100f401100001e8020181f08eeb94670101d00f01000102494901003f72', -3, 1272097863, 0, 0);
INSERT INTO public.log VALUES (41, 7, 1800000000, '\x8a022b6564000001000000011e0520f4011001e80201e1b1a1f096670105d00f01000102494901000100008a5f', -3, 4262022632, 0, 0);
INSERT INTO public.log VALUES (42, 7, 1800000000, '\xb7f192f6a59301000c6a006542bdb2d084e4852eaa278a39099962473027581f1c7fe92129ec665369a3eae6cd0433fc', 0, 1, 1, 1);
INSERT INTO public.log VALUES (43, 7, 1800000000, '\xb7f192f6a593020008ca006410d44ecd790e64421f2584f94905d7ae19f2833e4b47843674d002bb23a37d2fe205f5', 0, 2, 1, 1);
INSERT INTO public.log VALUES (44, 7, 1800000000, '\x8ad6cac88c7e0004d8e91b21ef099fd420c50db2528bffa36c53ad742908ba39047f27f23ac7449d6c917a1080002cdd7c288ad122081992488aa3c0', 1, 0, 2, 1);
INSERT INTO public.log VALUES (45, 7, 1800000000, '\xb7f192f6a593040001aa0093f4f6ab2df0a0e6406871c7c6243ca34eb8fb7d3b9451520ac231f6dddfa56ef00c14f39b', 0, 4, 1, 1);
INSERT INTO public.log VALUES (46, 7, 1800000000, '\x8ad6cac88c7e0104d756c31b76bb10f0575f044b4c7f0979377516430dfb99d79c1883c007f89248008b58c60de34ad876dfdd826d8485cac315f02b203b4e', 1, 1, 2, 1);
INSERT INTO public.log VALUES (47, 8, 1800000000, '\xb401aa00000000001d0020200100f401100001e80201a18393eb94670101d00f010001024949f179', 0, 0, 0, 0);
INSERT INTO public.log VALUES (48, 8, 1800000000, '\x9501a200000000001d0020200100f401100001e8020181f08eeb94670101d00f010001024949f8e8', 1, 0, 0, 0);
INSERT INTO public.log VALUES (49, 8, 1800000000, '\x3400000014a0796245af1fce499aa6b4149de0ab3b894fd555fa77ae73d0fd60b5ff00a146449658c4bdb5b8ed', 0, 0, 2, 1);
INSERT INTO public.log VALUES (50, 8, 1800000000, '\x150000000000796245b0e66427af85bbf3419a4f14143a44cb92403755087c1c8c98d92d30a13825886cf267af', 1, 0, 4, 1);
INSERT INTO public.log VALUES (51, 8, 1800000000, '\x150001000c6a006542bdb2d084e4852eaa278a39099962473027581f1c7fe92129ec665369a3eae6cd04a323', 1, 1, 4, 1);
INSERT INTO public.log VALUES (52, 8, 1800000000, '\x34000100110a0093f577fe7990a0e6406871c6edcf62034eb8fb7d3b955babfdc211f6dddfa65f535d95a6c5', 0, 1, 2, 1);
INSERT INTO public.log VALUES (53, 8, 1800000000, '\x9501a200000002001d0020200100f401100001e8020181f08eeb94670101d00f0100010249494a64', 1, 2, 5, 0);
INSERT INTO public.log VALUES (54, 8, 1800000000, '\x1500020008ca006410d44ecd790e64421f2584f94905d7ae19f2833e4b47843674d002bb23a37d2fe1fa2e7c', 1, 2, 5, 1);
INSERT INTO public.log VALUES (55, 9, 1800000000, '\x13000400166a0065e60c68b71b72a3c9770a0c607ee6f138ba1d3e51e14d921a602d3d0fcf24b18097b7906a', -1, 502630367, 1, 1);
INSERT INTO public.log VALUES (56, 9, 1800000000, '\x130001000c6a006542bdb2d084e4852eaa278a39099962473027581f1c7fe92129ec665369a3eae6cd04158b', 0, 1, 0, 1);
INSERT INTO public.log VALUES (57, 9, 1800000000, '\x9301d00000000200180020200100f401100001e802010001019003010001024949e393', 0, 2, 0, 0);
INSERT INTO public.log VALUES (58, 9, 1800000000, '\x1300020008ca006410d44ecd790e64421f2584f94905d7ae19f2833e4b47843674d002bb23a37d2fe1fa98d4', 0, 2, 3, 1);
INSERT INTO public.log VALUES (59, 9, 1800000000, '\x13000300054a0093f54faffcaf194e2712d1d2726925f25f81ef9a7faab3b1c50931108a6db93c7a7fc0be14', 0, 3, 3, 1);
INSERT INTO public.log VALUES (60, 9, 1800000000, '\x1300040001aa0093f4f6ab2df0a0e6406871c7c6243ca34eb8fb7d3b9451520ac231f6dddfa56ef00c14d5ec', 0, 4, 3, 1);
INSERT INTO public.log VALUES (61, 9, 1800000000, '\x130006000a8a0065e6d2426d790e64421f241363e4eb7f47cafed50419795a950018f0490898608d1df4b73e', 0, 6, 3, 1);
INSERT INTO public.log VALUES (62, 9, 1800000000, '\x1300050012ca0093f54fb034701cb7b6d02168785f52d15c01ab927c24eabbb03152cba7fda261bb91e1965f', 0, 5, 3, 1);
INSERT INTO public.log VALUES (63, 9, 1800000000, '\x13000700070a0065e60c68b71b72abb56af0f52203c762742cdd487839d9da74f7c30050d24a812ddacbf541', 0, 7, 3, 1);
INSERT INTO public.log VALUES (64, 9, 1800000000, '\x130006001f4a006542bdb2bc504403d7583cfd7ee7f9e2c7db7ae1de41321e28610f3414eba154315530a678', -1, 2937709749, 4, 1);
INSERT INTO public.log VALUES (65, 9, 1800000000, '\x9301d000000008fe00008002', 0, 8, 5, 0);
INSERT INTO public.parts VALUES (1, 'run', 0, '{"run": {"number": 0, "stream_id": 26643, "description": [1, "180020200100f401100001e802010001019003010001024949"], "first": 0, "last": 5, "end": null, "times": [], "silences": [], "conflicts": 2, "conflict_windows": [1, 4], "contested": false, "recent": 63, "turn": 1, "interleaved": []}, "arrivals": {"span": 120.0, "best": [], "newest": [192, 1800000000.0]}}');
INSERT INTO public.parts VALUES (2, 'key', 308396725, '[2, "00001000001a0020200100f401100001e8020100010190030100010249490000"]');
INSERT INTO public.parts VALUES (2, 'run', 0, '{"run": {"number": 0, "stream_id": 20211087769728, "description": [2, "00001000001a0020200100f401100001e8020100010190030100010249490000"], "first": 1, "last": 4, "end": null, "times": [], "silences": [], "conflicts": 1, "conflict_windows": [4], "contested": false, "recent": 15, "turn": 1, "interleaved": []}, "arrivals": {"span": 120.0, "best": [], "newest": null}}');
INSERT INTO public.parts VALUES (3, 'key', 529323389, '[2, "00abe3b0ff1f0020200100f401100001e8020181f08eeb94670101d00f0100010249490100"]');
INSERT INTO public.parts VALUES (3, 'run', 0, '{"run": {"number": 0, "stream_id": 34689737621632, "description": [2, "00abe3b0ff1f0020200100f401100001e8020181f08eeb94670101d00f0100010249490100"], "first": 0, "last": 3000002, "end": 96000096, "times": [], "silences": [[3, 3000003, 0, 1]], "conflicts": 0, "conflict_windows": [], "contested": false, "recent": 0, "turn": 1, "interleaved": []}, "arrivals": {"span": 120.0, "best": [], "newest": [96000096, 1800000000.0]}}');
INSERT INTO public.parts VALUES (5, 'run', 0, '{"run": {"number": 0, "stream_id": 26643, "description": [1, "180020200100f401100001e802010001019003010001024949"], "first": 2, "last": -1, "end": null, "times": [], "silences": [], "conflicts": 2, "conflict_windows": [0, 1], "contested": true, "recent": 0, "turn": 0, "interleaved": []}, "arrivals": {"span": 120.0, "best": [], "newest": null}}');
INSERT INTO public.parts VALUES (6, 'key', 308396725, '[2, "00001000001a0020200100f401100001e8020100010190030100010249490000"]');
INSERT INTO public.parts VALUES (6, 'run', 0, '{"run": {"number": 0, "stream_id": 20211087769728, "description": [2, "00001000001a0020200100f401100001e8020100010190030100010249490000"], "first": 0, "last": 0, "end": null, "times": [], "silences": [], "conflicts": 2, "conflict_windows": [0, 1], "contested": true, "recent": 1, "turn": 1, "interleaved": []}, "arrivals": {"span": 120.0, "best": [], "newest": [32, 1800000000.0]}}');
INSERT INTO public.parts VALUES (7, 'key', 234408315, '[2, "01000000001f0020200100f401100001e8020181f08eeb94670101d00f0100010249490100"]');
INSERT INTO public.parts VALUES (7, 'key', 44787044, '[2, "01000000011e0520f4011001e80201e1b1a1f096670105d00f0100010249490100010000"]');
INSERT INTO public.parts VALUES (7, 'run', 0, '{"run": {"number": 0, "stream_id": 15362183374355, "description": [2, "01000000001f0020200100f401100001e8020181f08eeb94670101d00f0100010249490100"], "first": 1, "last": 4, "end": null, "times": [], "silences": [], "conflicts": 0, "conflict_windows": [], "contested": false, "recent": 13, "turn": 2, "interleaved": [1]}, "arrivals": {"span": 120.0, "best": [], "newest": [160, 1800000000.0]}}');
INSERT INTO public.parts VALUES (7, 'run', 1, '{"run": {"number": 1, "stream_id": 2935163751678, "description": [2, "01000000011e0520f4011001e80201e1b1a1f096670105d00f0100010249490100010000"], "first": 0, "last": 1, "end": null, "times": [], "silences": [], "conflicts": 0, "conflict_windows": [], "contested": false, "recent": 3, "turn": 2, "interleaved": [0]}, "arrivals": {"span": 120.0, "best": [], "newest": [64, 1800000000.0]}}');
INSERT INTO public.parts VALUES (8, 'run', 0, '{"run": {"number": 0, "stream_id": 21812, "description": [1, "1d0020200100f401100001e80201a18393eb94670101d00f010001024949"], "first": 0, "last": 1, "end": null, "times": [], "silences": [], "conflicts": 0, "conflict_windows": [], "contested": false, "recent": 3, "turn": 2, "interleaved": [1]}, "arrivals": {"span": 120.0, "best": [], "newest": [64, 1800000000.0]}}');
INSERT INTO public.parts VALUES (8, 'run', 1, '{"run": {"number": 1, "stream_id": 20757, "description": [1, "1d0020200100f401100001e8020181f08eeb94670101d00f010001024949"], "first": 0, "last": 2, "end": null, "times": [], "silences": [], "conflicts": 0, "conflict_windows": [], "contested": false, "recent": 7, "turn": 2, "interleaved": [0]}, "arrivals": {"span": 120.0, "best": [], "newest": [96, 1800000000.0]}}');
INSERT INTO public.parts VALUES (9, 'run', 0, '{"run": {"number": 0, "stream_id": 26643, "description": [1, "180020200100f401100001e802010001019003010001024949"], "first": 1, "last": 7, "end": 256, "times": [], "silences": [], "conflicts": 1, "conflict_windows": [6], "contested": false, "recent": 127, "turn": 1, "interleaved": []}, "arrivals": {"span": 120.0, "best": [], "newest": [256, 1800000000.0]}}');
INSERT INTO public.streams VALUES (1, 'life-0', 1, 10, 433, 1800000000, 1797845030.4129372, 0, '{"held": 1, "doubted": 1, "strands": 6, "current": 0, "problem": null, "lines": [[5, 19, 0, 2, 2, 1, true, true, false, null, null, 0], [2, 19, 0, 2, 5, 1, false, false, false, null, null, 0], [6, 19, -1, 4, 4, 1, false, false, false, null, 0, 1]], "fragments": [], "live": 0}');
INSERT INTO public.streams VALUES (2, 'life-1', 1, 6, 276, 1800000000, 1797845030.4226296, 0, '{"held": 1, "doubted": 3, "strands": 4, "current": 0, "problem": null, "lines": [[2, 20211087769728, 0, 4, 4, 1, false, false, false, null, null, 0], [4, 20211087769728, -1, 4, 4, 1, true, false, false, null, 0, 1]], "fragments": [], "live": null}');
INSERT INTO public.streams VALUES (3, 'life-2', 1, 10, 350, 1800000000, 1797845030.4298713, 1, '{"held": 1, "doubted": 0, "strands": 2, "current": 0, "problem": null, "lines": [[1, 34689737621632, 0, 0, 2, 1, false, false, false, null, null, 0], [2, -20316358, -1, 0, 0, 1, false, false, false, null, null, 0]], "fragments": [[20316357, [[0, "00942a8d4c1d0520281001e80201c18fb7e996670105d00f01000102494901"]]]], "live": 0}');
INSERT INTO public.streams VALUES (4, 'life-3', 1, 2, 58, 1800000000, 1797845030.435358, 0, '{"held": 2, "doubted": 0, "strands": 1, "current": -1, "problem": null, "lines": [[1, 19, -1, 4, 8, 0, false, false, false, 26643, null, 0]], "fragments": [], "live": null}');
INSERT INTO public.streams VALUES (5, 'life-4', 1, 5, 218, 1800000000, 1797845030.437211, 0, '{"held": 0, "doubted": 4, "strands": 2, "current": -1, "problem": null, "lines": [[2, 19, 0, 2, 2, 1, false, false, false, null, null, 0]], "fragments": [], "live": null}');
INSERT INTO public.streams VALUES (6, 'life-5', 1, 6, 272, 1800000000, 1797845030.4419804, 0, '{"held": 0, "doubted": 4, "strands": 3, "current": 0, "problem": null, "lines": [[1, 20211087769728, 0, 0, 0, 1, false, false, false, null, null, 0], [3, 20211087769728, 0, 1, 1, 1, false, false, false, null, null, 0]], "fragments": [], "live": 0}');
INSERT INTO public.streams VALUES (7, 'life-6', 1, 7, 364, 1800000000, 1797845030.4489584, 0, '{"held": 0, "doubted": 0, "strands": 2, "current": 1, "problem": null, "lines": [[1, 15362183374355, 0, 1, 4, 2, false, false, false, null, null, 0], [2, 2935163751678, 1, 0, 1, 2, false, false, false, null, null, 0]], "fragments": [], "live": 1}');
INSERT INTO public.streams VALUES (8, 'life-7', 1, 8, 350, 1800000000, 1797845030.4537349, 0, '{"held": 0, "doubted": 0, "strands": 5, "current": 1, "problem": null, "lines": [[2, 52, 0, 0, 1, 2, false, false, false, null, null, 0], [5, 21, 1, 2, 2, 2, false, false, false, null, null, 0]], "fragments": [], "live": 0}');
INSERT INTO public.streams VALUES (9, 'life-8', 1, 11, 454, 1800000000, 1797845030.4585621, 1, '{"held": 2, "doubted": 0, "strands": 5, "current": 0, "problem": null, "lines": [[1, 19, -1, 4, 4, 0, false, false, true, null, null, 0], [4, 19, -1, 6, 6, 1, false, false, false, null, 0, 1], [5, 19, 0, 8, 8, 1, false, false, false, null, null, 0]], "fragments": [], "live": 0}');
INSERT INTO public.tokens VALUES (1, 'c137c296f6f05d3ffb940b4876221e4574f4a490e2929e175379c934fba9fb9a', '*', 1, 0, 'golden', 1797845030.4651628, NULL);
SELECT pg_catalog.setval('public.audit_id_seq', 1, true);
SELECT pg_catalog.setval('public.log_id_seq', 65, true);
SELECT pg_catalog.setval('public.streams_id_seq', 9, true);
SELECT pg_catalog.setval('public.tokens_id_seq', 1, true);
ALTER TABLE ONLY public.audit
    ADD CONSTRAINT audit_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.chores
    ADD CONSTRAINT chores_pkey PRIMARY KEY (name);
ALTER TABLE ONLY public.log
    ADD CONSTRAINT log_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.parts
    ADD CONSTRAINT parts_pkey PRIMARY KEY (stream, kind, number);
ALTER TABLE ONLY public.streams
    ADD CONSTRAINT streams_name_key UNIQUE (name);
ALTER TABLE ONLY public.streams
    ADD CONSTRAINT streams_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.tokens
    ADD CONSTRAINT tokens_hash_key UNIQUE (hash);
ALTER TABLE ONLY public.tokens
    ADD CONSTRAINT tokens_pkey PRIMARY KEY (id);
CREATE INDEX places ON public.log USING btree (stream, run, win, ecg);
